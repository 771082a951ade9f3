import type { FuncInfo, LineInfo } from "../btf/ext";
import type { TypeId } from "../btf/types";
import type { At, MapDefinition, MapSpec, ObjectSpec, ProgramSpec } from "../spec/types";

/** Everything to send to one kernel. Maps and modules are named by index or id; fds come last. */
export interface LoadPlan {
  readonly spec: ObjectSpec;
  readonly btf: Buffer | undefined;
  /** At the indexes of the spec's maps. Undefined for a map that is not created. */
  readonly maps: readonly (MapPlan | undefined)[];
  readonly programs: readonly ProgramPlan[];
  /** BTF object ids. A call to a module's kfunc holds its module's place here, counted from 1. */
  readonly kfuncModules: readonly number[];
}

/** A type of the kernel, or of the module whose BTF object has the id `module`. */
export interface KernelTypeId {
  readonly id: TypeId;
  readonly module: number | undefined;
}

/** A type of the kernel that a loader program is to look for. */
export interface KernelTypeName {
  readonly name: string;
  readonly kind: "func" | "typedef";
  /** The module that the section names. */
  readonly place: string | undefined;
  /** Such as `the tracepoint sched_switch`. */
  readonly description: string;
}

export interface MapPlan {
  readonly spec: MapSpec;
  readonly definition: MapDefinition;
  /** The first value of global data, or what an arena starts with at `offset`. */
  readonly contents?: { readonly bytes: Buffer; readonly offset: number };
  readonly structOps?: StructOpsPlan;
}

export interface StructOpsPlan {
  /** The kernel's wrapper around the struct. */
  readonly valueType: KernelTypeId;
  /** In the kernel's layout, with room for a program's fd at each offset of `programs`. */
  readonly value: Buffer;
  readonly programs: ReadonlyMap<number, string>;
}

/** What the kernel must know of a program besides its instructions. */
export interface ProgramKind {
  readonly type: number;
  readonly attachType: number;
  readonly flags: number;
  /** The function, tracepoint or struct that it attaches to. */
  readonly target?: KernelTypeId;
  /** In place of `target`, with the option `targetsByName`. */
  readonly targetName?: KernelTypeName;
  /** Whether `target` is a function of the program given in the options. */
  readonly targetsProgram?: boolean;
}

/** An instruction whose `imm` is to be an fd. */
export type FdSlot = { readonly index: number } & (
  | { readonly kind: "map"; readonly map: number }
  | { readonly kind: "module"; readonly module: number }
  /** The map of the code that was added for coverage or steps. */
  | { readonly kind: "own" }
  | { readonly kind: "jump table"; readonly table: number; readonly targets: readonly number[] }
);

/** One function of a program: its instructions from `start` up to, but without, `end`. */
export interface LinkedFunction {
  readonly name: string;
  readonly start: number;
  readonly end: number;
}

/** A program followed by the subprograms that it needs. */
export interface LinkedCode {
  readonly code: Buffer;
  readonly functions: readonly LinkedFunction[];
  readonly fdSlots: readonly FdSlot[];
  readonly funcInfo: readonly At<FuncInfo>[];
  readonly lineInfo: readonly At<LineInfo>[];
  /** Why each instruction that could not be relocated must not run. */
  readonly poisoned: ReadonlyMap<number, string>;
}

export interface ProgramPlan extends ProgramKind, LinkedCode {
  readonly spec: ProgramSpec;
  /** What tsbpf has put into it, such as `coverage counters`. */
  readonly addition?: string | undefined;
}
