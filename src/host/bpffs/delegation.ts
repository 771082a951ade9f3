import { mountsOfType } from "../mounts";

/** A record of `-j token show`: what the BPF tokens of one bpffs mount allow. `any` stands for a whole set. */
export type TokenDescription = {
  /** Where the bpffs is mounted. */
  readonly token_info: string;
  readonly allowed_cmds: readonly string[];
  readonly allowed_maps: readonly string[];
  readonly allowed_progs: readonly string[];
  readonly allowed_attachs: readonly string[];
};

/**
 * The bpffs mounts that delegate something to a user namespace.
 * @throws Nothing.
 * @kernel any; none delegates before Linux 6.9
 */
export function listTokens(): TokenDescription[] {
  return mountsOfType("bpf")
    .filter(({ options }) => options.some((option) => option.startsWith("delegate_")))
    .map(({ directory, options }) => {
      const allowed = (set: string): string[] => {
        const prefix = `delegate_${set}=`;
        const option = options.find((it) => it.startsWith(prefix));
        return option?.slice(prefix.length).split(":") ?? [];
      };
      return {
        token_info: directory,
        allowed_cmds: allowed("cmds"),
        allowed_maps: allowed("maps"),
        allowed_progs: allowed("progs"),
        allowed_attachs: allowed("attachs"),
      };
    });
}
