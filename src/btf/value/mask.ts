// Which bits of a value belong to its members, and which of those some input gives.

import { viewOf } from "../../base/bytes";
import { writeBits } from "./bits";
import { isRecord, namedMembers, type Shape, strideOf } from "./shape";

/** The structs within a value that only the kernel reads and writes. */
export const KERNELS_OWN = /^bpf_((res_)?spin_lock|timer|wq|task_work|(list|rb)_\w+|refcount)$/;

/** Writes some members over a value, and leaves the other bits. */
export type ValueWriter = (value: Buffer) => void;

/** The bytes that `write` makes of zeros, and a mask of the bits that it sets whatever was there. */
export function givenBits(length: number, write: ValueWriter): { bytes: Buffer; mask: Buffer } {
  const [bytes, mask] = [Buffer.alloc(length), Buffer.alloc(length, 0xff)];
  write(bytes);
  write(mask);
  for (let i = 0; i < length; i++) mask[i] = ~((bytes[i] as number) ^ (mask[i] as number));
  return { bytes, mask };
}

/** Sets in `mask` the bits that hold data: not those of holes, locks and timers. */
export function markMembers(shape: Shape, mask: Buffer, at = 0): void {
  if (isRecord(shape)) {
    if (KERNELS_OWN.test(shape.name)) return;
    for (const it of shape.members) markMembers(it.shape, mask, at + it.offset);
  } else if (shape.kind === "array" && shape.element.kind !== "integer") {
    for (let i = 0; i < shape.length; i++)
      markMembers(shape.element, mask, at + i * strideOf(shape));
  } else if (shape.kind === "integer" && shape.irregular) writeBits(shape, viewOf(mask), at, -1n);
  else mask.fill(0xff, at, at + shape.size);
}

/** Marks in `into` the members of `to` whose namesakes in `from` are marked. */
export function carryMask(from: Shape, mask: Buffer, to: Shape, into: Buffer): void {
  if (isRecord(from) && isRecord(to)) {
    const namesakes = new Map(namedMembers(to).map((it) => [it.name, it]));
    for (const { name, shape, offset } of namedMembers(from)) {
      const other = namesakes.get(name);
      if (other) carryMask(shape, mask.subarray(offset), other.shape, into.subarray(other.offset));
    }
  } else if (
    from.kind === "array" &&
    to.kind === "array" &&
    mask.subarray(0, from.size).includes(0)
  ) {
    for (let i = 0; i < Math.min(from.length, to.length); i++)
      carryMask(
        from.element,
        mask.subarray(i * strideOf(from)),
        to.element,
        into.subarray(i * strideOf(to)),
      );
  } else {
    const own = Buffer.alloc(from.size);
    markMembers(from, own);
    if (own.some((bits, at) => bits & (mask[at] as number))) markMembers(to, into);
  }
}

export function spinLockOffset(shape: Shape): number | undefined {
  if (!isRecord(shape)) return undefined;
  if (shape.name === "bpf_spin_lock") return 0;
  for (const it of shape.members) {
    const within = spinLockOffset(it.shape);
    if (within !== undefined) return it.offset + within;
  }
  return undefined;
}
