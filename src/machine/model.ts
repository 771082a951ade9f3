// The whole machine as plain records. Every answer is worked out from these, whether they were just
// read from the kernel or from a snapshot.

import type { ExactPath } from "../base/exact-path";
import type { NetworkNamespace } from "../host/namespace/network";
import type { ProcessDescription } from "../host/process/workload";
import type { TcFilterAddress } from "../link/net/tc";
import type { XdpMode } from "../link/net/xdp";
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
  /** Whether the kernel measures the memory of maps. A snapshot may not say. */
  readonly measuresMaps?: boolean | undefined;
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
  readonly registrations: readonly { readonly mapId: number; readonly ops: string }[];
  readonly namespaces: readonly NetworkNamespace[];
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
  /** The kernel functions that it calls, if `calls` was asked for and the kernel shows them. */
  readonly calls?: readonly string[] | undefined;
}

/** A map. */
export interface MachineMap {
  readonly id: number;
  readonly type: string;
  readonly name: string;
  readonly keySize: number;
  readonly valueSize: number;
  /** For a ring buffer, bytes. */
  readonly maxEntries: number;
  readonly flags: number;
  readonly frozen: boolean;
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

/** A place in the kernel from which programs are run. */
export interface HookName {
  /** Such as `xdp`, `kprobe` or `cgroup_inet_egress`. */
  readonly type: string;
  /** A device, a cgroup's path, a function or a tracepoint. Empty if the type says it all. */
  readonly target: string;
}

/** A link, with its place in words. */
export interface MachineLink {
  readonly id: number;
  readonly type: string;
  /** 0 for a struct_ops link, which has a map instead. */
  readonly programId: number;
  /** Undefined if the link is detached, or the kernel does not tell. */
  readonly hook?: HookName | undefined;
  /** It was detached, or its device, cgroup or namespace is gone. */
  readonly detached: boolean;
  /** The object that the link hangs on, if its hook is in a map or in another program. */
  readonly parent?: { readonly kind: "map" | "program"; readonly id: number } | undefined;
  readonly structOpsMapId?: number | undefined;
  readonly iteratedMapId?: number | undefined;
}

/** A device of the namespace whose inode is `netns`. */
export interface DeviceSite {
  readonly netns: number;
  readonly device: string;
  readonly ifindex: number;
}

/** Where an attachment is, exactly enough to undo it. */
export type AttachmentSite = Readonly<
  | ({ kind: "xdp"; mode: XdpMode } & DeviceSite)
  | ({ kind: "tcx" | "netkit" } & DeviceSite)
  | ({ kind: "tc"; filter: TcFilterAddress; directAction?: boolean | undefined } & DeviceSite)
  | { kind: "flow_dissector"; netns: number }
  | { kind: "cgroup"; path: string; cgroupId: bigint }
  | { kind: "perf"; process: ProcessDescription }
>;

/** A program on a hook that can be asked what it runs, whether a link put it there or not. */
export interface MachineAttachment {
  readonly programId: number;
  readonly hook: HookName;
  readonly site: AttachmentSite;
  /** The link that holds it there; 0 if that is one of several that cannot be told apart. */
  readonly linkId?: number | undefined;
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
}

/** A pin. Its `path` leads to it from where the machine was read, through /proc if need be. */
export type MachinePin = ObjectReference &
  ExactPath & {
    /** Why it cannot be removed, such as `Read-only file system`. */
    readonly unremovable?: string | undefined;
    /** Only in another mount namespace: the path there, and that namespace's first process. */
    readonly foreign?: { readonly path: string; readonly process: ProcessDescription } | undefined;
  };

/** A process has an fd of an object. */
export type ProcessHold = ObjectReference & { readonly process: ProcessDescription };

/** `program:12`, as in a graph. */
export function keyOf({ kind, id }: ObjectReference): string {
  return `${kind}:${id}`;
}

/** A sockmap tells its programs whether a link put them there or not. */
export function slotsWithoutLinks({ slots, links }: Machine): MapSlot[] {
  const linked = new Set(
    links.flatMap(({ parent, programId, hook }) =>
      parent?.kind === "map" ? `${parent.id} ${programId} ${hook?.type}` : [],
    ),
  );
  return slots.filter(({ mapId, id, slot }) => !linked.has(`${mapId} ${id} ${slot}`));
}
