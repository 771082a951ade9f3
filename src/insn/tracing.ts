// What tsbpf's observers have in common.

import type { Btf } from "../btf/btf";
import { fieldOffset } from "../btf/lookup/field-offset";
import { BPF_JNE, BPF_PSEUDO_MAP_FD, BPF_PSEUDO_MAP_VALUE } from "../uapi/bpf";
import * as asm from "./assemble";
import { FRAME_POINTER } from "./effects";

/** A register, and a distance from where it points. */
export type Address = readonly [base: number, offset: number];

export const finish: asm.Statement = [...asm.moveConstant(0, 0), ...asm.exit];

/** Copies from any address, which may be in any register. A bad one gives zeros. */
export function copy(
  [to, toOffset]: Address,
  size: number,
  [from, fromOffset]: Address,
  helper = "probe_read_kernel",
): asm.Statement {
  return [
    ...[asm.pointTo(3, from, fromOffset), asm.pointTo(1, to, toOffset)],
    ...[asm.moveConstant(2, size), asm.callHelper(helper)],
  ].flat();
}

/** Copies a string with its NUL, and cuts it to `size`. */
export function copyString(to: Address, size: number, from: Address): asm.Statement {
  return copy(to, size, from, "probe_read_kernel_str");
}

/** Copies between places that the verifier knows, through r1. */
export function copyWords(
  [to, toOffset]: Address,
  size: number,
  [from, fromOffset]: Address,
): asm.Statement {
  return Array.from({ length: size / 8 }, (_, word) => [
    ...asm.load(8, 1, from, fromOffset + 8 * word),
    ...asm.store(8, to, toOffset + 8 * word, 1),
  ]).flat();
}

export function clearWords([base, offset]: Address, size: number): asm.Statement {
  return Array.from({ length: size / 8 }, (_, word) =>
    asm.storeConstant(8, base, offset + 8 * word, 0),
  ).flat();
}

/** Reads the kernel's structs by the names of their fields, through a word of the stack. */
export class FieldReader {
  constructor(
    readonly kernel: Btf,
    private readonly wordAt: number,
  ) {}

  offset(field: string): number {
    return fieldOffset(this.kernel, field);
  }

  /** Follows pointers from `base` along `path`, and loads the last field. Past a null pointer that is 0. */
  load(size: asm.AccessSize, register: number, base: number, ...path: string[]): asm.Statement {
    return path.flatMap((field, depth) => {
      const bytes = depth === path.length - 1 ? size : 8;
      return [
        ...copy([FRAME_POINTER, this.wordAt], bytes, [
          depth === 0 ? base : register,
          this.offset(field),
        ]),
        ...asm.load(bytes, register, FRAME_POINTER, this.wordAt),
      ];
    });
  }
}

/** Points a register at this CPU's value of a per-CPU array, or ends the program. */
export function perCpuValue(register: number, map: number, wordAt: number): asm.Statement {
  return [
    ...[asm.storeConstant(8, FRAME_POINTER, wordAt, 0), asm.loadImm64(1, BPF_PSEUDO_MAP_FD, map)],
    ...[asm.pointTo(2, FRAME_POINTER, wordAt), asm.callHelper("map_lookup_elem")],
    ...[asm.unless([0, BPF_JNE, 0], finish), asm.moveRegister(register, 0)],
  ].flat();
}

/** Adds one to a number in the one value of an array. */
export function countIn(map: number, offset = 0): asm.Statement {
  return [
    asm.loadImm64(1, BPF_PSEUDO_MAP_VALUE, map),
    asm.moveConstant(2, 1),
    asm.atomicAdd(8, 1, offset, 2),
  ].flat();
}

/** Sends the r3 bytes at an address to a ring buffer. It leaves 0 in r0, or the error. */
export function sendRecord(ring: number, [base, offset]: Address): asm.Statement {
  return [
    ...[asm.pointTo(2, base, offset), asm.loadImm64(1, BPF_PSEUDO_MAP_FD, ring)],
    ...[asm.moveConstant(4, 0), asm.callHelper("ringbuf_output")],
  ].flat();
}
