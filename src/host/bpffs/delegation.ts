import { mountsOfType } from "../mount-table";

/** What the BPF tokens of one bpffs mount allow. `any` stands for a whole set. */
export interface Delegation {
  readonly directory: string;
  readonly commands: readonly string[];
  readonly mapTypes: readonly string[];
  readonly programTypes: readonly string[];
  readonly attachTypes: readonly string[];
}

/** The bpffs mounts that delegate something to a user namespace. */
export function delegations(): Delegation[] {
  return mountsOfType("bpf")
    .filter(({ options }) => options.some((option) => option.startsWith("delegate_")))
    .map(({ directory, options }) => {
      const allowed = (set: string): string[] => {
        const prefix = `delegate_${set}=`;
        const option = options.find((it) => it.startsWith(prefix));
        return option?.slice(prefix.length).split(":") ?? [];
      };
      return {
        directory,
        commands: allowed("cmds"),
        mapTypes: allowed("maps"),
        programTypes: allowed("progs"),
        attachTypes: allowed("attachs"),
      };
    });
}
