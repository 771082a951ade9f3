// The record of one call that a program makes. An observer writes it, or code that was added to the program.

import type { Btf } from "../btf/btf";
import { fieldOffset } from "../btf/lookup/field-offset";
import { BPF_ADD, BPF_AND } from "../uapi/bpf";
import * as asm from "./assemble";

/** Offsets. A call that has no map ends at `mapId`; the others go on with the key and the value at `bytes`. */
export const CALL_RECORD = {
  site: 0,
  result: 8,
  number: 16,
  hook: 20,
  mapId: 24,
  valueError: 28,
  keySize: 32,
  valueSize: 36,
  map: 40,
  key: 48,
  value: 56,
  bytes: 64,
} as const;

/** Of a key, and of a value. As a mask it bounds a size without a branch, which the verifier would have to follow. */
export const MOST_CAPTURED = 511;
export const LONGEST_CALL_RECORD = CALL_RECORD.bytes + 2 * (MOST_CAPTURED + 1);

/** Which arguments of a helper are worth showing, counted from 0. */
export interface CallCapture {
  readonly map?: number;
  readonly key?: number;
  readonly value?: number | "result";
  /** An index into the map, or else a device's. */
  readonly number?: number;
}

const CAPTURES: Readonly<Record<string, CallCapture>> = {
  map_lookup_elem: { map: 0, key: 1, value: "result" },
  map_update_elem: { map: 0, key: 1, value: 2 },
  map_delete_elem: { map: 0, key: 1 },
  tail_call: { map: 1, number: 2 },
  redirect_map: { map: 0, number: 1 },
  redirect: { number: 0 },
  redirect_neigh: { number: 0 },
  redirect_peer: { number: 0 },
  clone_redirect: { number: 1 },
  perf_event_output: { map: 1 },
  ringbuf_output: { map: 0 },
  ringbuf_reserve: { map: 0 },
};

export function callCapture(helper: string): CallCapture {
  return CAPTURES[helper] ?? {};
}

/** Points a register at an offset in the record, and changes no other. */
export type RecordPointer = (register: number, offset: number) => asm.Statement;

/**
 * Completes a record whose `map`, `key` and `value` are addresses, and leaves its length in r2.
 * `findValue` may move the address in r3, with the key's size in r4. It uses r0 to r5.
 */
export function captureMapAccess(
  at: RecordPointer,
  capture: CallCapture,
  kernel: Btf,
  findValue: asm.Statement = [],
): asm.Statement {
  const field = (register: number, name: "map" | "key" | "value"): asm.Statement =>
    asm.load(8, register, 1, CALL_RECORD[name]);
  const size = (register: number, name: "key" | "value"): asm.Statement =>
    capture[name] === undefined
      ? asm.moveConstant(register, 0)
      : [
          ...asm.load(4, register, 1, CALL_RECORD[`${name}Size`]),
          ...asm.computeConstant(BPF_AND, register, MOST_CAPTURED),
        ];
  const readTo = (offset: number): asm.Statement => [
    ...asm.computeConstant(BPF_ADD, 1, offset),
    ...asm.callHelper("probe_read_kernel"),
    ...at(1, 0),
  ];
  const ofMap = (to: number, bytes: number, member: string): asm.Statement[] => [
    ...[field(3, "map"), asm.computeConstant(BPF_ADD, 3, fieldOffset(kernel, `bpf_map.${member}`))],
    ...[asm.moveConstant(2, bytes), readTo(to)],
  ];
  const key = [
    // The size of a value follows that of a key.
    ...ofMap(CALL_RECORD.keySize, 8, "key_size"),
    ...[size(2, "key"), field(3, "key"), readTo(CALL_RECORD.bytes)],
  ];
  const value = [
    ...[size(4, "key"), size(2, "value"), field(3, "value"), asm.compute(BPF_ADD, 1, 4)],
    ...[findValue, readTo(CALL_RECORD.bytes), asm.store(4, 1, CALL_RECORD.valueError, 0)],
  ];
  return [
    at(1, 0),
    ...ofMap(CALL_RECORD.mapId, 4, "id"),
    ...(capture.key === undefined ? [] : key),
    ...(capture.value === undefined ? [] : value),
    ...[size(2, "key"), size(3, "value"), asm.compute(BPF_ADD, 2, 3)],
    ...[
      asm.computeConstant(BPF_ADD, 2, CALL_RECORD.bytes + 7),
      asm.computeConstant(BPF_AND, 2, -8),
    ],
  ].flat();
}

export interface RecordedCall {
  readonly helper: string;
  /** Undefined if it has none, or that was not seen. */
  readonly result: bigint | undefined;
  readonly number: number | undefined;
  readonly mapId?: number | undefined;
  readonly key?: Buffer | undefined;
  /** Undefined too if it is larger than MOST_CAPTURED. */
  readonly value?: Buffer | undefined;
}

/** Reads the record at the start of `bytes`, and gives its length too. */
export function decodeCall(
  bytes: Buffer,
  helper: string,
  capture: CallCapture,
): [call: RecordedCall, length: number] {
  const word = (name: keyof typeof CALL_RECORD): number => bytes.readUInt32LE(CALL_RECORD[name]);
  const result = bytes.readBigInt64LE(CALL_RECORD.result);
  const call = {
    helper,
    result,
    number: capture.number === undefined ? undefined : word("number"),
  };
  if (capture.map === undefined) return [call, CALL_RECORD.mapId];
  let end: number = CALL_RECORD.bytes;
  const [key, value] = (["key", "value"] as const).map((part) => {
    const [start, size] = [end, capture[part] === undefined ? 0 : word(`${part}Size`)];
    end += size & MOST_CAPTURED;
    return size > 0 && size <= MOST_CAPTURED ? bytes.subarray(start, end) : undefined;
  });
  const read = word("valueError") === 0 ? value : undefined;
  return [{ ...call, mapId: word("mapId"), key, value: read }, (end + 7) & -8];
}
