// Where a program runs. Links, filters, slots and targets are all read into this.

import type { TcFilterAddress } from "../net/tc";
import type { XdpMode } from "../net/xdp";

/** A network device. A link tells only the index: `netns` is then 0, and `name` empty. */
export type HookDevice = {
  /** The inode of its network namespace. */
  readonly netns: number;
  readonly ifindex: number;
  readonly name: string;
};

/** A place from which the kernel runs programs. A `type` is the kernel's name for a way to attach. */
export type Hook = Readonly<
  | { kind: "xdp"; device: HookDevice; mode?: XdpMode | undefined }
  | { kind: "tcx"; device: HookDevice; side: "ingress" | "egress" }
  /** The device is the primary, which has both sides' programs. */
  | { kind: "netkit"; device: HookDevice; side: "primary" | "peer" }
  | {
      kind: "tc";
      device: HookDevice;
      /** The kind of the filter's qdisc or class, or `root`, `clsact/ingress` or `clsact/egress`. */
      parent: string;
      filter: TcFilterAddress;
      /** The program is an action of the filter, and not its classifier. */
      isAction: boolean;
      directAction?: boolean | undefined;
    }
  /** An action that was made on its own, and stays when no filter has it. */
  | { kind: "tc_action"; netns: number; index: number }
  | { kind: "netns"; type: string; netns: number }
  /** `path` starts at the root of the cgroup file system, and `mount` is where that is. */
  | {
      kind: "cgroup";
      type: string;
      id: bigint;
      path?: string | undefined;
      mount?: string | undefined;
      /** BPF_F_ALLOW_OVERRIDE and its kind, if the cgroup was asked. */
      flags?: number | undefined;
    }
  | { kind: "netfilter"; family: number; number: number; priority?: number | undefined }
  /** A sockmap, or an entry of a devmap or a cpumap. */
  | { kind: "map"; type: string; mapId: number; slot?: string | undefined }
  /** A function of another program, which is traced or replaced. */
  | { kind: "program"; type: string; programId: number; symbol: string }
  /** A function, a tracepoint or an iterator; or else an address, or a number of functions. */
  | {
      kind: "kernel";
      type: string;
      symbol: string;
      offset?: bigint | undefined;
      functions?: number | undefined;
    }
  | { kind: "file"; type: string; path: string; offset?: bigint | undefined }
  | { kind: "event"; type: number; config: bigint }
>;

export type HookOnDevice = Extract<Hook, { device: HookDevice }>;

/** A program on a hook. */
export interface Attachment {
  readonly programId: number;
  readonly hook: Hook;
  /** The link that holds it there; 0 if that is one of several that cannot be told apart. */
  readonly linkId?: number | undefined;
}

/** The inode of the network namespace that a hook belongs to, if it does and that is known. */
export function namespaceOfHook(hook: Hook): number | undefined {
  return ("device" in hook ? hook.device.netns : "netns" in hook && hook.netns) || undefined;
}

/** The map or the program that a hook is in. */
export function ownerOfHook(
  hook: Hook | undefined,
): { kind: "map" | "program"; id: number } | undefined {
  if (hook?.kind === "map") return { kind: "map", id: hook.mapId };
  return hook?.kind === "program" ? { kind: "program", id: hook.programId } : undefined;
}

export function isReplacement(hook: Hook | undefined): hook is Extract<Hook, { kind: "program" }> {
  return hook?.kind === "program" && hook.type === "freplace";
}
