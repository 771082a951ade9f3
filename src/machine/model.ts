// The whole machine as plain records. Every answer is worked out from these, whether they were just
// read from the kernel or from a snapshot.

import type { ExactPath } from "../base/exact-path";
import type { NetworkNamespace } from "../host/namespace/network";
import type { ProcessDescription } from "../host/process/workload";
import type { Attachment, Hook, HookDevice } from "../link/hook/hook";
import type { Device } from "../link/net/device-query";
import type { TcFilter } from "../link/net/tc";
import type { Estimated } from "../map/memory";

/** Every BPF object of a machine at one moment, where each is attached, and what holds it. */
export interface Machine {
  /** In milliseconds since the epoch. */
  readonly time: number;
  readonly hostname: string;
  /** The kernel's release. */
  readonly kernel: string;
  /** Ids mean the same objects only within one boot. */
  readonly bootId: string;
  /** Whether `kernel.bpf_stats_enabled` is set, so that programs' runs are counted. */
  readonly countsRuns?: boolean | undefined;
  /** Set if it was read from a file. */
  readonly fromSnapshot?: true | undefined;
  readonly programs: readonly MachineProgram[];
  readonly maps: readonly MachineMap[];
  readonly links: readonly MachineLink[];
  /** Each hook's in run order. */
  readonly attachments: readonly MachineAttachment[];
  readonly slots: readonly MapSlot[];
  readonly pins: readonly MachinePin[];
  readonly holds: readonly ProcessHold[];
  /** The struct_ops maps that the kernel is using, each with the name of what it implements. */
  readonly registrations: readonly {
    readonly mapId: number;
    readonly ops: string;
    /** The kind of qdisc that it is. */
    readonly qdisc?: string | undefined;
  }[];
  readonly namespaces: readonly NetworkNamespace[];
  /** Empty in a snapshot of version 1. */
  readonly devices: readonly MachineDevice[];
  /** What could not be read, each with the reason. */
  readonly unseen: readonly string[];
}

/** A program, a map or a link. */
export type ObjectReference = {
  readonly kind: "program" | "map" | "link";
  readonly id: number;
};

/** A loaded program. */
export interface MachineProgram {
  readonly id: number;
  readonly type: string;
  /** In full. Empty if the loader gave none. */
  readonly name: string;
  readonly tag: string;
  readonly uid: number;
  /** In seconds since the epoch. */
  readonly loadedAt: number;
  /** In bytes. Undefined without /proc. */
  readonly memory?: number | undefined;
  readonly runs: bigint;
  readonly runTimeNs: bigint;
  readonly recursionMisses: bigint;
  readonly mapIds: readonly number[];
  /** The kernel's own count of what holds it. Undefined if that could not be read. */
  readonly references?: number | undefined;
  /** For libxdp's dispatcher, a bit for each verdict after which the next member runs, member by member. */
  readonly chainActions?: readonly number[] | undefined;
  /** The kernel functions that it calls, if `calls` was asked for and the kernel shows them. */
  readonly calls?: readonly string[] | undefined;
  /** With `calls`: the slots that it tail-calls by a constant. */
  readonly tailCalls?: readonly { readonly mapId: number; readonly slot: number }[] | undefined;
  /** With `calls`: all that a program on packets can return, where its instructions prove that. */
  readonly returns?: readonly number[] | undefined;
}

/** A map. */
export interface MachineMap {
  readonly id: number;
  readonly type: string;
  /** In full, where BTF has the rest of a name that the kernel has cut short. */
  readonly name: string;
  readonly keySize: number;
  readonly valueSize: number;
  /** For a ring buffer, bytes. */
  readonly maxEntries: number;
  readonly flags: number;
  readonly frozen: boolean;
  /** The kernel's own count of what holds it. Undefined if that could not be read. */
  readonly references?: number | undefined;
  /** In bytes. Undefined if the kernel measures it and /proc is not there to tell. */
  readonly memory?: number | undefined;
  /** Set unless `memory` is all of it, as the kernel measured it. */
  readonly estimated?: Estimated | undefined;
  /** How many it holds, if `entries` was asked for and it can fill up. */
  readonly entries?: number | undefined;
  /** The bytes that wait in a ring buffer. */
  readonly unread?: number | undefined;
  /** The SHA-256 of a frozen section of constants, such as `.rodata`, if `entries` was asked for. */
  readonly constantsHash?: string | undefined;
}

/** A link, with its hook. */
export interface MachineLink {
  readonly id: number;
  readonly type: string;
  /** 0 for a struct_ops link, which has a map instead. */
  readonly programId: number;
  /** Undefined if the link is detached, or the kernel does not tell. */
  readonly hook?: Hook | undefined;
  /** It was detached, or its device, cgroup or namespace is gone. */
  readonly detached: boolean;
  readonly structOpsMapId?: number | undefined;
  readonly iteratedMapId?: number | undefined;
}

/** A program on a hook that can be asked what it runs, whether a link put it there or not. */
export interface MachineAttachment extends Attachment {
  /** The one whose perf event it is on. */
  readonly process?: ProcessDescription | undefined;
}

/** A network device, with all its tc filters. */
export interface MachineDevice extends HookDevice, Pick<Device, "kind" | "master" | "netkit"> {
  /** The other end of a veth or netkit pair, if its namespace was seen. */
  readonly peer?: HookDevice | undefined;
  /** The device that a VLAN, a macvlan or the like is stacked on. */
  readonly lower?: HookDevice | undefined;
  /** The kinds of its qdiscs, but for the default ones. */
  readonly qdiscs?: readonly string[] | undefined;
  readonly filters: readonly TcFilter[];
}

/** A program or a map that a map refers to. */
export interface MapSlot {
  readonly mapId: number;
  readonly kind: "program" | "map";
  readonly id: number;
  /** `tail_call` in a program array, `contains` in a map of maps, and otherwise `runs`. */
  readonly relation: "tail_call" | "contains" | "runs";
  /** The index, a key in hex, an attach type or the member of a struct_ops. */
  readonly slot: string;
  /** The device that a devmap's entry sends to. */
  readonly ifindex?: number | undefined;
}

/** A pin. Its `path` leads to it from where the machine was read, through /proc if need be. */
export type MachinePin = ObjectReference &
  ExactPath & {
    /** Only of a pin with several names, which together hold one reference. */
    readonly inode?: string | undefined;
    /** Why it cannot be removed, such as `Read-only file system`. */
    readonly unremovable?: string | undefined;
    /** Only in another mount namespace: the path there, and that namespace's first process. */
    readonly foreign?: { readonly path: string; readonly process: ProcessDescription } | undefined;
  };

/** A process has an fd of an object. */
export type ProcessHold = ObjectReference & { readonly process: ProcessDescription };

export const programWith = (id: number): ObjectReference => ({ kind: "program", id });
export const mapWith = (id: number): ObjectReference => ({ kind: "map", id });
export const linkWith = (id: number): ObjectReference => ({ kind: "link", id });

/** `program:12`, as in a graph. */
export function keyOf({ kind, id }: ObjectReference): string {
  return `${kind}:${id}`;
}

export function deviceKey({ netns, ifindex }: Omit<HookDevice, "name">): string {
  return `${netns} ${ifindex}`;
}

/** A sockmap tells its programs whether a link put them there or not. */
export function slotsWithoutLinks({ slots, links }: Machine): MapSlot[] {
  const linked = new Set(
    links.flatMap(({ programId, hook }) =>
      hook?.kind === "map" ? `${hook.mapId} ${programId} ${hook.type}` : [],
    ),
  );
  return slots.filter(({ mapId, id, slot }) => !linked.has(`${mapId} ${id} ${slot}`));
}
