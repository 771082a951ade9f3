import { FormatError } from "../../base/errors";
import { parseCInteger } from "../../text/numbers";
import { EM_AARCH64, EM_X86_64 } from "../../uapi/elf";

// The layouts of `struct __bpf_usdt_spec` in libbpf's usdt.bpf.h.
const MAX_ARGUMENTS = 12;
const TRAILER_BYTES = 16;

/** Offsets within the spec of one argument. Its sign and its shift follow the register. */
export interface SpecLayout {
  readonly argumentBytes: number;
  readonly register: number;
  /** Undefined in headers that know no indexed operands. */
  readonly index?: number;
}

const LAYOUTS: readonly SpecLayout[] = [
  { argumentBytes: 16, register: 12 },
  { argumentBytes: 24, register: 14, index: 10 },
];

/** The size of a program's specs tells whether its headers are older than libbpf 1.7. */
export function specLayout(bytes: number): SpecLayout {
  const layout = LAYOUTS.find((it) => specBytes(it) === bytes);
  if (layout) return layout;
  throw new FormatError(
    `the program's USDT specs have ${bytes} bytes, not ${LAYOUTS.map(specBytes).join(" or ")}`,
  );
}

function specBytes({ argumentBytes }: SpecLayout): number {
  return MAX_ARGUMENTS * argumentBytes + TRAILER_BYTES;
}

const OPERAND_KINDS = ["constant", "register", "memory", "indexed"] as const;

/** Where an argument is. Registers are offsets into `struct pt_regs`. */
interface Operand {
  readonly kind: (typeof OPERAND_KINDS)[number];
  /** The constant, or the displacement of an address. */
  readonly value?: bigint;
  readonly register?: number;
  readonly index?: number;
  readonly scale?: number;
}

/** In the order of `struct pt_regs`, each under the names of its widths. */
const X86_REGISTERS = `r15[dwb]? r14[dwb]? r13[dwb]? r12[dwb]? [re]?bp|bpl [re]?bx|bl r11[dwb]?
  r10[dwb]? r9[dwb]? r8[dwb]? [re]?ax|al [re]?cx|cl [re]?dx|dl [re]?si|sil [re]?di|dil orig_ax
  [re]ip cs flags [re]?sp|spl`.split(/\s+/);
const ARM_STACK_POINTER = 31;

/** Turns a probe's argument text, such as `-4@%edi 8@-16(%rbp)`, into what usdt.bpf.h reads. */
export function encodeUsdtSpec(
  machine: number,
  text: string,
  cookie: bigint,
  layout: SpecLayout,
): Buffer {
  const parts = text === "" || text.startsWith(":") ? [] : text.trim().split(/\s+(?=-?\d+f?@)/);
  if (parts.length > MAX_ARGUMENTS) {
    throw new FormatError(`the probe has more than ${MAX_ARGUMENTS} arguments`);
  }
  const spec = Buffer.alloc(specBytes(layout));
  for (const [position, part] of parts.entries()) {
    const [, sign, size, place = ""] = /^(-?)([1248])@(.+)$/.exec(part) ?? [];
    const operand = parseOperand(machine, place.replaceAll(" ", ""));
    if (!operand) throw new FormatError(`the probe's argument ${part} is of an unsupported form`);
    const { kind, value = 0n, register = 0, index = 0, scale = 1 } = operand;
    if (kind === "indexed" && layout.index === undefined) {
      throw new FormatError(
        `the probe's argument ${part} has an index, which only a program built with the headers of libbpf 1.7 or later can read`,
      );
    }
    const at = position * layout.argumentBytes;
    spec.writeBigInt64LE(BigInt.asIntN(64, value), at);
    spec.writeUInt8(OPERAND_KINDS.indexOf(kind), at + 8);
    if (layout.index) spec.writeUInt16LE(index | (Math.log2(scale) << 12), at + layout.index);
    spec.writeUInt16LE(register, at + layout.register);
    spec.writeUInt8(sign ? 1 : 0, at + layout.register + 2);
    spec.writeUInt8(64 - 8 * Number(size), at + layout.register + 3);
  }
  spec.writeBigUInt64LE(cookie, spec.length - TRAILER_BYTES);
  spec.writeUInt16LE(parts.length, spec.length - TRAILER_BYTES + 8);
  // A mark in the padding, or a spec with no arguments and no cookie would look like a free slot.
  spec.writeUInt8(1, spec.length - 1);
  return spec;
}

function parseOperand(machine: number, text: string): Operand | undefined {
  const parse = { [EM_X86_64]: x86Operand, [EM_AARCH64]: armOperand }[machine];
  const operand = parse?.(text);
  // A part that could not be read is present, and undefined.
  return operand && Object.values(operand).includes(undefined) ? undefined : operand;
}

function x86Operand(text: string): Operand | undefined {
  if (text.startsWith("$")) return { kind: "constant", value: parseCInteger(text.slice(1)) };
  if (text.startsWith("%")) return { kind: "register", register: x86Register(text.slice(1)) };
  const address = /^(.*)\(%(\w+)(?:,%(\w+)(?:,([1248]))?)?\)$/.exec(text);
  if (!address) return undefined;
  const [, displacement, base = "", index, scale = 1] = address;
  const memory = { value: parseCInteger(displacement || "0"), register: x86Register(base) };
  if (index === undefined) return { kind: "memory", ...memory };
  return { kind: "indexed", ...memory, index: x86Register(index), scale: Number(scale) };
}

function x86Register(name: string): number | undefined {
  const position = X86_REGISTERS.findIndex((names) => new RegExp(`^(${names})$`).test(name));
  return position < 0 ? undefined : 8 * position;
}

function armOperand(text: string): Operand {
  if (/^-?\d/.test(text)) return { kind: "constant", value: parseCInteger(text) };
  const [, base, displacement = "0"] = /^\[(\w+)(?:,#?(.+))?\]$/.exec(text) ?? [];
  if (base === undefined) return { kind: "register", register: armRegister(text) };
  return { kind: "memory", value: parseCInteger(displacement), register: armRegister(base) };
}

function armRegister(name: string): number | undefined {
  if (name === "sp") return 8 * ARM_STACK_POINTER;
  const number = Number(/^[xw](\d+)$/.exec(name)?.[1]);
  return number < ARM_STACK_POINTER ? 8 * number : undefined;
}
