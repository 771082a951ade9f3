import type { Btf } from "../../btf/btf";
import type { BpfMap } from "../../map/map";
import type { Program } from "../../program/program";

export interface LoadOptions {
  /** A section name, such as `xdp` or `cgroup/connect4`, that gives every program its type. */
  readonly type?: string;
  /** The programs to load, those in `?` sections included. The default is all the others. */
  readonly only?: readonly string[];
  /** Existing maps to use in place of the object's, by name or by index. They stay the caller's. */
  readonly maps?: ReadonlyMap<string | number, BpfMap>;
  /** The program, and the function in it, that freplace, fentry and fexit programs attach to. */
  readonly target?: { readonly program: Program; readonly function?: string };
  /** The types that CO-RE relocates against, in place of the kernel's own. A file is read only if needed. */
  readonly kernelBtf?: Btf | string;
  /** The index of a network device to offload the programs and maps to. */
  readonly offloadDevice?: number;
  /** The index of a network device whose metadata the XDP programs read. */
  readonly xdpMetadataDevice?: number;
  /** Where maps that ask to be pinned by name live; `/sys/fs/bpf` by default. `false` ignores the wish. */
  readonly pinRoot?: string | false;
  /** A bpffs that delegates BPF, or "" for none. The default is `/sys/fs/bpf`, if it does. */
  readonly tokenPath?: string;
  /** Asks for every program's verifier log: 1 for the path taken, 2 for every step, 4 for statistics. */
  readonly logLevel?: number;
  /** Hears of each program that the kernel accepts, with the log that `logLevel` asked for. */
  onVerified?(program: string, log: string): void;
  /** Hears of what went wrong without stopping the load. */
  onWarning?(message: string): void;
}
