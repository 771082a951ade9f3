import type { Btf } from "../btf/btf";
import { essentialName } from "../btf/types";
import type { KernelSymbolExtern } from "../spec/types";
import { TypeComparison } from "./core/compatibility";
import { findKernelType, type KernelType, RelocationError, type TargetKernel } from "./target";

export type SymbolBinding =
  | { readonly kind: "address"; readonly address: bigint }
  | ({ readonly kind: "typed" } & KernelType)
  | { readonly kind: "missing"; readonly reason: string };

/** Finds a `__ksym` variable or a kfunc. Only a weak one may be missing. */
export function bindKernelSymbol(
  extern: KernelSymbolExtern,
  local: Btf,
  kernel: TargetKernel,
): SymbolBinding {
  const binding =
    extern.type === 0 ? bindAddress(extern, kernel) : bindTyped(extern, local, kernel);
  if (binding.kind === "missing" && !extern.weak) throw new RelocationError(binding.reason);
  return binding;
}

function bindAddress({ name }: KernelSymbolExtern, kernel: TargetKernel): SymbolBinding {
  const [address, ...others] = kernel.addressesOf(name);
  if (others.length > 0) throw new RelocationError(`this kernel has several symbols named ${name}`);
  if (address !== undefined) return { kind: "address", address };
  return { kind: "missing", reason: `the symbol ${name} does not exist in this kernel` };
}

function bindTyped(extern: KernelSymbolExtern, local: Btf, kernel: TargetKernel): SymbolBinding {
  const isFunction = extern.kind === "function";
  // Flavours let one object declare each prototype that a kfunc has had.
  const name = isFunction ? essentialName(extern.name) : extern.name;
  const subject = `the ${isFunction ? "kfunc" : "variable"} ${name}`;
  const found = findKernelType(kernel, name, isFunction ? "func" : "var");
  if (!found) return { kind: "missing", reason: `${subject} does not exist in this kernel` };

  const { type } = found.btf.expect(found.id, "func", "var");
  if (new TypeComparison(local, found.btf).areCompatible(extern.type, type)) {
    return { kind: "typed", ...found };
  }
  const reason = `${subject} has another type in this kernel than the object declares`;
  if (isFunction) return { kind: "missing", reason };
  throw new RelocationError(reason);
}
