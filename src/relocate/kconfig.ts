import type { ExternSpec, KconfigExtern } from "../spec/types";
import { parseCInteger } from "../text/numbers";
import { RelocationError, type TargetKernel } from "./target";

const TRISTATES: Readonly<Record<string, number>> = { n: 0, y: 1, m: 2 };

/** The contents of the `.kconfig` map. Values that no loaded program uses may be missing. */
export function kconfigBytes(
  externs: readonly ExternSpec[],
  size: number,
  used: ReadonlySet<ExternSpec>,
  kernel: TargetKernel,
): Buffer {
  const bytes = Buffer.alloc(size);
  for (const extern of externs) {
    if (extern.kind !== "kconfig") continue;
    const { name, offset } = extern;
    const required = !extern.weak && used.has(extern);
    const text = name.startsWith("CONFIG_")
      ? kernel.config(name, required)
      : virtualOption(name, kernel);
    if (text !== undefined) {
      store(extern, text, bytes.subarray(offset, offset + extern.size));
    } else if (required) {
      throw new RelocationError(`${name} is not set in this kernel; declare it __weak to read 0`);
    }
  }
  return bytes;
}

/** The values that libbpf supplies itself. */
function virtualOption(name: string, kernel: TargetKernel): string | undefined {
  if (name === "LINUX_KERNEL_VERSION") return String(kernel.version());
  if (name === "LINUX_HAS_BPF_COOKIE") return kernel.supports("attach cookies") ? "1" : "0";
  if (name === "LINUX_HAS_SYSCALL_WRAPPER") return kernel.supports("syscall wrappers") ? "1" : "0";
  return undefined;
}

function store({ name, shape, signed, size }: KconfigExtern, text: string, place: Buffer): void {
  const tristate = TRISTATES[text];
  const number = parseCInteger(text);
  if (shape === "string" && /^".*"$/.test(text)) {
    place.write(text.slice(1, -1), 0, size - 1);
  } else if (shape === "char" && tristate !== undefined) {
    place.write(text);
  } else if (
    tristate !== undefined &&
    (shape === "tristate" || (shape === "bool" && text !== "m"))
  ) {
    place[0] = tristate;
  } else if (number !== undefined && holds(shape, size * 8, signed, number)) {
    for (let i = 0; i < size; i++) place[i] = Number(BigInt.asUintN(8, number >> BigInt(8 * i)));
  } else {
    throw new RelocationError(
      `${name} is ${text} in this kernel, which its ${size}-byte ${shape} cannot hold`,
    );
  }
}

function holds(
  shape: KconfigExtern["shape"],
  bits: number,
  signed: boolean,
  value: bigint,
): boolean {
  if (shape === "bool") return value === 0n || value === 1n;
  if (shape !== "integer" && shape !== "char") return false;
  return (
    bits === 64 || value === (signed ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value))
  );
}
