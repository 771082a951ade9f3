import type { Btf } from "../btf/btf";
import type { CoreRelocation, FuncInfo, LineInfo } from "../btf/ext";
import type { TypeId } from "../btf/types";
import type { ElfFile } from "../elf/file";
import type { Origin } from "./origin";

/** Everything that an object file says, as read-only data. Nothing in it depends on a kernel. */
export interface ObjectSpec {
  /** The file's name up to its first dot. The maps of global data are named after it. */
  readonly name: string;
  readonly license: string;
  /** From the `version` section, which only kernels before 5.0 check. */
  readonly kernelVersion: number | undefined;
  /** With section sizes, variable offsets and externs filled in, as the kernel wants it. */
  readonly btf: Btf | undefined;
  /** The file itself, for its DWARF. */
  readonly elf: ElfFile;
  readonly origin: Origin;
  /** The entry points, in the file's order. */
  readonly programs: readonly ProgramSpec[];
  /** The functions of `.text`, and of `.text.NAME` sections. */
  readonly subprograms: readonly FunctionSpec[];
  /** In libbpf's order: declared maps, global data, kconfig, struct_ops. */
  readonly maps: readonly MapSpec[];
  /** In libbpf's order: kconfig values by layout, then kernel symbols by name. */
  readonly externs: readonly ExternSpec[];
  /** What will load, and not work as its source says. */
  readonly warnings: readonly string[];
}

/** A record about one instruction, by its index from the start of its function. */
export type At<T> = Omit<T, "offset"> & { readonly index: number };

export interface FunctionSpec {
  readonly name: string;
  /** Instructions as compiled, before any relocation. */
  readonly code: Buffer;
  /** In the order of the instructions. */
  readonly references: readonly Reference[];
  readonly funcInfo: readonly At<FuncInfo>[];
  readonly lineInfo: readonly At<LineInfo>[];
  /** `order` is the place among all the object's CO-RE relocations. */
  readonly coreRelocations: readonly (At<CoreRelocation> & { readonly order: number })[];
}

export interface ProgramSpec extends FunctionSpec {
  /** The section's name without a leading `?`, such as `kprobe/do_exit`. */
  readonly section: string;
  /** For a tail call in one of iproute2's `ID/SLOT` sections: the section that gives it its type. */
  readonly typeSection?: string | undefined;
  /** False in a `?` section: the program is loaded only when it is asked for. */
  readonly autoload: boolean;
  /** An index into `subprograms`. */
  readonly exceptionCallback: number | undefined;
}

/** What an instruction refers to. Maps, subprograms and externs are indexes into the ObjectSpec. */
export type ReferenceTarget =
  | { readonly kind: "map"; readonly map: number }
  | { readonly kind: "data"; readonly map: number; readonly offset: number }
  | { readonly kind: "call" | "callback"; readonly subprogram: number }
  | { readonly kind: "extern"; readonly extern: number }
  | { readonly kind: "jump table"; readonly table: number; readonly targets: readonly number[] };

export type Reference = ReferenceTarget & { readonly index: number };

/** What the kernel needs to create a map. */
export interface MapDefinition {
  readonly name: string;
  /** BPF_MAP_TYPE_* */
  readonly type: number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
  readonly flags: number;
  readonly numaNode: number;
  readonly extra: bigint;
  /** 0 when the object does not say. */
  readonly keyType: TypeId;
  readonly valueType: TypeId;
  /** For a ring or perf buffer, what `__type(value, ...)` says of its records. The kernel is not told. */
  readonly recordType?: TypeId | undefined;
  /** The template of the maps in a map of maps. */
  readonly inner?: MapDefinition;
}

export interface MapSpec extends MapDefinition {
  /** The name for the kernel, where it is not `name` cut short. */
  readonly kernelName?: string;
  readonly pinByName?: boolean;
  /** The directories between the root of such pins and this one. */
  readonly pinDirectories?: readonly string[] | undefined;
  /** False in a `?` section. */
  readonly autocreate: boolean;
  /** What a map of maps or a program array starts with: a map's or a program's name by index. */
  readonly slots?: ReadonlyMap<number, string>;
  /** The variables that the map holds: it is an array of one value, or an arena. */
  readonly globals?: GlobalData;
  readonly structOps?: StructOpsSpec;
}

export interface GlobalData {
  readonly kind: "data" | "rodata" | "bss" | "percpu" | "kconfig" | "arena";
  /** Such as `.rodata.str1.1`; the BTF section of this name describes the variables. */
  readonly section: string;
  readonly size: number;
  /** Undefined when every byte is zero. */
  readonly bytes: Buffer | undefined;
}

/** A struct of callbacks. Its type is the map's `valueType`. */
export interface StructOpsSpec {
  readonly bytes: Buffer;
  /** The name of the program at each byte offset that holds one. */
  readonly programs: ReadonlyMap<number, string>;
}

interface Extern {
  readonly name: string;
  /** The load goes on without it. */
  readonly weak: boolean;
}

export interface KconfigExtern extends Extern {
  readonly kind: "kconfig";
  readonly shape: "bool" | "tristate" | "char" | "integer" | "string";
  readonly signed: boolean;
  /** Its place in the `.kconfig` map. */
  readonly offset: number;
  readonly size: number;
}

export interface KernelSymbolExtern extends Extern {
  readonly kind: "variable" | "function";
  /** The variable's type or the function's prototype. 0 for an untyped symbol: just an address. */
  readonly type: TypeId;
}

export type ExternSpec = KconfigExtern | KernelSymbolExtern;
