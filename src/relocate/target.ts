import { TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";
import type { BtfKind, TypeId } from "../btf/types";

/** The object asks for something that the kernel lacks, or that the options rule out. */
export class RelocationError extends TsbpfError {
  override name = "RelocationError";
}

/** The kernel lacks the function, tracepoint or hook that a program is for. */
export class MissingTargetError extends RelocationError {
  constructor(
    message: string,
    readonly program = "",
  ) {
    super(message);
  }
}

export type Feature =
  | "arg:ctx tags"
  | "attach cookies"
  | "global data"
  | "mmapable arrays"
  | "per-CPU data"
  | "probe_read_kernel"
  | "syscall wrappers"
  | "uprobe.multi"
  | "wide map offsets";

/** The types of the kernel itself, or of one module. */
export interface KernelTypes {
  readonly btf: Btf;
  /** Undefined for the kernel itself. `id` is that of the module's BTF object. */
  readonly module?: { readonly name: string; readonly id: number };
}

/** The facts about a kernel that relocation needs. Each is asked for only if the object needs it. */
export interface TargetKernel {
  types(): Btf;
  modules(): readonly KernelTypes[];
  supports(feature: Feature): boolean;
  /** An option's value as the configuration file spells it. Without that file, only one that is `required` is an error. */
  config(option: string, required: boolean): string | undefined;
  addressesOf(symbol: string): readonly bigint[];
  /** As the KERNEL_VERSION macro encodes it. */
  version(): number;
  pageSize(): number;
  possibleCpus(): number;
}

export interface KernelType extends KernelTypes {
  readonly id: TypeId;
}

/** Looks in the kernel, then in its modules; or only in the one that `place` names. */
export function findKernelType(
  kernel: TargetKernel,
  name: string,
  kind: BtfKind,
  place?: string,
): KernelType | undefined {
  const id =
    place === undefined || place === "vmlinux" ? kernel.types().find(name, kind) : undefined;
  if (id !== undefined) return { btf: kernel.types(), id };
  for (const types of kernel.modules()) {
    if (place !== undefined && place !== types.module?.name) continue;
    const id = types.btf.findOwn(name, kind);
    if (id !== undefined) return { ...types, id };
  }
  return undefined;
}
