import { roundUp } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { MAX_EMBEDDED_BYTES } from "../../base/limits";
import * as asm from "../../insn/assemble";
import { load, store, unless } from "../../insn/assemble";
import * as uapi from "../../uapi/bpf";
import type { Field, Layout } from "../../uapi/layout";
import type { LoaderContext } from "./context";

export const [R0, R1, R2, R3, R4, R5] = [0, 1, 2, 3, 4, 5];
/** Holds the context from start to end. */
export const CONTEXT = 6;

/** Something that a loader does and that may fail. */
export interface LoaderStep {
  /** What follows "can't": `create map 'counts'`. */
  readonly action: string;
  readonly program?: string;
}

/** A value that is known only as the loader runs. The numbers are offsets in its data or context. */
export type RuntimeValue = { addressOf: number } | { storedAt: number } | { inContext: number };

export type Attributes<L extends Layout> = {
  readonly [N in keyof L["fields"]]?: number | bigint | string | RuntimeValue | undefined;
};

/** Points a register into the data, which is the one value of the first map in `fd_array`. */
export function address(register: number, offset: number): asm.Statement {
  return asm.loadImm64(register, uapi.BPF_PSEUDO_MAP_IDX_VALUE, 0, offset);
}

/** Writes a register, other than r1, into the data. */
export function save(size: number, offset: number, src: number): asm.Statement {
  return [...address(R1, offset), ...store(size as asm.AccessSize, R1, 0, src)];
}

/** Reads an fd from the data. */
export function recall(register: number, offset: number): asm.Statement {
  return [...address(register, offset), ...load(4, register, register, 0)];
}

/** A failure returns from the function, so that no jump has far to go, however large the object. */
export const returnIfFailed = unless([R0, uapi.BPF_JSGE, 0], asm.exit);

/** Collects the instructions that do a load, and the data that they work on. */
export class LoaderWriter {
  readonly statements: asm.Statement[] = [];
  readonly steps: LoaderStep[] = [];
  /** Where the fds are that the loader closes in any case. */
  readonly temporaries: number[] = [];
  /** Where the fds are that it hands over, and their places in the context. */
  readonly results: { storedAt: number; inContext: number }[] = [];
  private readonly chunks: { offset: number; bytes: Uint8Array }[] = [];
  private size = 0;

  constructor(readonly context: LoaderContext) {}

  emit(...statements: asm.Statement[]): void {
    this.statements.push(statements.flat());
  }

  /** Makes room for zeros in the data, and gives their offset. */
  reserve(size: number): number {
    const offset = this.size;
    this.size += roundUp(size, 8);
    if (this.size <= MAX_EMBEDDED_BYTES) return offset;
    throw new FormatError(
      `a loader's data is larger than the limit of ${MAX_EMBEDDED_BYTES} bytes`,
    );
  }

  add(bytes: Uint8Array): number {
    const offset = this.reserve(bytes.length);
    this.chunks.push({ offset, bytes });
    return offset;
  }

  /** Room for fds. They start as -1, which it does no harm to close. */
  addFds(count = 1): number {
    return this.add(Buffer.alloc(4 * count, 0xff));
  }

  addTemporaryFd(): number {
    const offset = this.addFds();
    this.temporaries.push(offset);
    return offset;
  }

  /** Whatever fails from here on fails in this step. */
  begin(step: LoaderStep): void {
    const number = this.steps.push(step);
    this.emit(asm.moveConstant(R1, number), asm.store(4, CONTEXT, this.context.step, R1));
  }

  /** Adds a struct to the data, emits the code that completes it, and gives its offset. */
  struct<L extends Layout>(layout: L, values: Attributes<L>): number {
    const bytes = Buffer.alloc(layout.size);
    const start = this.add(bytes);
    for (const [name, value] of Object.entries(values) as [string, Attributes<Layout>[string]][]) {
      const [, offset, size] = layout.fields[name] as Field;
      if (typeof value === "object") this.emit(fetch(value, size), save(size, start + offset, R0));
      else if (typeof value === "string") bytes.write(value, offset, size - 1);
      else if (size === 8) bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value ?? 0)), offset);
      else bytes.writeUInt32LE(Number(value ?? 0) >>> 0, offset);
    }
    return start;
  }

  /** Emits a bpf(2) call that must succeed. Its result is left in r0. */
  call<L extends Layout>(command: number, layout: L, values: Attributes<L>): void {
    this.emit(systemCall(command, layout, this.struct(layout, values)), returnIfFailed);
  }

  data(): Buffer {
    const data = Buffer.alloc(this.size);
    for (const { offset, bytes } of this.chunks) data.set(bytes, offset);
    return data;
  }
}

export function systemCall(command: number, { size }: Layout, attributes: number): asm.Statement {
  return [
    asm.moveConstant(R1, command),
    address(R2, attributes),
    asm.moveConstant(R3, size),
    asm.callHelper("sys_bpf"),
  ].flat();
}

function fetch(value: RuntimeValue, size: number): asm.Statement {
  if ("addressOf" in value) return address(R0, value.addressOf);
  return "storedAt" in value
    ? recall(R0, value.storedAt)
    : asm.load(size as asm.AccessSize, R0, CONTEXT, value.inContext);
}
