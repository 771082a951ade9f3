import type { TokenDescription } from "../../host/bpffs/delegation";
import type { SourceLine } from "../../insn/source";
import type { CgroupDescription, CgroupExplanation } from "../../link/cgroup/describe";
import type { LinkDescription } from "../../link/describe";
import type { SocketDescription } from "../../link/socket/describe";
import type { StructOpsDescription } from "../../link/struct-ops";
import type { PerfDescription } from "../../link/trace/describe";
import type { MapDescription } from "../../map/describe";
import type { ProgramDescription } from "../../program/describe";
import type { BtfDescription } from "../listings";
import type { NamespacePrograms } from "../networks";

/** A value that is printed by its BTF type. The bytes are in hex. */
export type TypedBytes = { readonly type: number; readonly bytes: string };

/** The records of each listing, as they were when a snapshot was taken. */
export interface SnapshotListings {
  /** With `pinned`, as under `-f`. Their metadata is listed apart. */
  readonly programs: readonly ProgramDescription[];
  readonly metadata: readonly (TypedBytes & { programId: number; btfId: number; name: string })[];
  readonly maps: readonly MapDescription[];
  /** What the maps whose names the kernel has cut short may be called in full. */
  readonly mapNames: readonly { readonly id: number; readonly names: readonly string[] }[];
  readonly links: readonly LinkDescription[];
  readonly btf: readonly BtfDescription[];
  readonly networks: readonly (NamespacePrograms & { readonly devices: readonly string[] })[];
  readonly networksUnseen: readonly string[];
  readonly cgroupRoot?: string | undefined;
  readonly cgroups: readonly CgroupDescription[];
  /** What `cgroup explain` says of each cgroup that has programs. Version 1 lacks it. */
  readonly cgroupOrders?: readonly {
    readonly cgroup: string;
    readonly records: readonly CgroupExplanation[];
  }[];
  readonly perf: readonly PerfDescription[];
  readonly structOps: readonly StructOpsDescription[];
  /** A stored value has a type of its map's BTF. */
  readonly sockets: readonly SocketDescription<TypedBytes>[];
  readonly tokens: readonly TokenDescription[];
}

/** All that a disassembly needs beside the instructions. */
export interface CodeNotes {
  readonly prototypes: readonly { readonly index: number; readonly text: string }[];
  readonly lines: readonly SourceLine[];
  readonly functionAddresses: readonly bigint[];
  readonly callBase: bigint;
  readonly symbols: readonly { readonly address: bigint; readonly name: string }[];
}

export const MEMBERS = {
  machine: "machine.json",
  listings: "listings.json",
  features: "features.json",
  omissions: "omissions.json",
  kernelBtf: "kernel/vmlinux.btf",
  config: "kernel/config",
  kernelVersion: "kernel/version",
  traceable: "kernel/traceable",
  /** Their names, one a line. */
  modules: "kernel/modules",
  moduleBtf: (number: number) => `kernel/${number}.btf`,
  code: (id: number) => `programs/${id}.xlated`,
  codeNotes: (id: number) => `programs/${id}.json`,
  btf: (id: number) => `btf/${id}.btf`,
  entries: (id: number) => `maps/${id}.map`,
};
