import type { Btf } from "../../btf/btf";
import type { HostOptions } from "../../host/host";
import type { BpfMap } from "../../map/map";
import type { Program } from "../../program/program";
import type { ProgramPlan } from "../../relocate/plan";
import type { Fd } from "../../sys/fd";
import type { Hotspot } from "../diagnosis/types";

/** The options of a load that do not depend on the names in the object. */
export interface LoaderOptions extends HostOptions {
  /** A section name, such as `xdp` or `cgroup/connect4`, that gives every program its type. */
  readonly type?: string;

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
  /** Adds a counter to each basic block of each program, for `readCoverage`. */
  readonly coverage?: boolean | undefined;
  /** Asks for every program's verifier log: 1 for the path taken, 2 for every step, 4 for statistics. */
  readonly logLevel?: number;
  /** Hears of each program that the kernel accepts, with the log that `logLevel` asked for. */
  onVerified?(program: string, log: string): void;
  /** Hears of what went wrong without stopping the load. */
  onWarning?(message: string): void;
}

export type EditedProgram = { readonly program: ProgramPlan; readonly ownMap: Fd | undefined };

export interface ResolvedOptions extends LoaderOptions {
  readonly only?: readonly string[] | undefined;
  readonly maps?: ReadonlyMap<string, BpfMap> | undefined;
  /** Changes each program once the verifier has accepted it as it is. */
  readonly edit?: ((program: ProgramPlan) => EditedProgram) | undefined;
  /** Hears of each program before the verifier does. `hotspots` works only during the call. */
  onPlanned?(program: ProgramPlan, hotspots: () => Hotspot[]): void;
}
