import { BPF_ADD, BPF_JEQ, BPF_JNE, BPF_JSGE, BPF_PSEUDO_MAP_FD, BPF_SUB } from "../uapi/bpf";
import * as asm from "./assemble";

/** The kernel's `struct bpf_perf_event_value`: a count, and the times enabled and running. */
export const READING_WORDS = 3;
const WORD = 8;
const READING_BYTES = READING_WORDS * WORD;

/**
 * What each CPU keeps, in the one value of a per-CPU array: the number of runs, whether the run in
 * progress has its starting readings, the total for each counter, and those readings.
 */
export const RUNS_OFFSET = 0;
const STARTED_OFFSET = WORD;
export const TOTALS_OFFSET = 2 * WORD;

export function profileStateBytes(counterCount: number): number {
  return TOTALS_OFFSET + 2 * counterCount * READING_BYTES;
}

export interface ProfileSetup {
  /** The fds of the per-CPU array, and of one perf event array for each counter. */
  readonly state: number;
  readonly counters: readonly number[];
  /** Otherwise only the counts are read, and the times are 0. */
  readonly withTimes: boolean;
}

const [R0, R1, R2, R3, R4] = [0, 1, 2, 3, 4] as const;
const STATE = 6;
const FRAME = 10;
const KEY_OFFSET = -WORD;
/** BPF_F_CURRENT_CPU, in 32 bits. */
const THIS_CPU = -1;

const finish: asm.Statement = [...asm.moveConstant(R0, 0), ...asm.exit];

/** Runs before the target. It reads the counters last, so as to count little of itself. */
export function entryProgram(setup: ProfileSetup): Buffer {
  const { state, counters } = setup;
  const starts = startsOffset(counters.length);
  return asm.assemble(
    ...findState(state),
    asm.storeConstant(8, STATE, STARTED_OFFSET, 0),
    ...readCounters(setup, STATE, starts),
    asm.storeConstant(8, STATE, STARTED_OFFSET, 1),
    finish,
  );
}

/** Runs after the target. It reads the counters first, and adds how far each has moved. */
export function exitProgram(setup: ProfileSetup): Buffer {
  const { state, counters } = setup;
  const starts = startsOffset(counters.length);
  const ends = KEY_OFFSET - counters.length * READING_BYTES;
  const words = Array.from({ length: counters.length * READING_WORDS }, (_, i) => i * WORD);
  return asm.assemble(
    ...readCounters(setup, FRAME, ends),
    ...findState(state),
    asm.load(8, R1, STATE, STARTED_OFFSET),
    ...finishUnless(BPF_JNE, R1),
    asm.storeConstant(8, STATE, STARTED_OFFSET, 0),
    asm.moveConstant(R1, 1),
    ...addToState(RUNS_OFFSET, R1),
    ...words.flatMap((word) => [
      asm.load(8, R1, FRAME, ends + word),
      asm.load(8, R2, STATE, starts + word),
      asm.compute(BPF_SUB, R1, R2),
      ...addToState(TOTALS_OFFSET + word, R1),
    ]),
    finish,
  );
}

function startsOffset(counterCount: number): number {
  return TOTALS_OFFSET + counterCount * READING_BYTES;
}

function findState(map: number): asm.Statement[] {
  return [
    asm.storeConstant(8, FRAME, KEY_OFFSET, 0),
    asm.loadImm64(R1, BPF_PSEUDO_MAP_FD, map),
    ...pointTo(R2, FRAME, KEY_OFFSET),
    asm.callHelper("map_lookup_elem"),
    ...finishUnless(BPF_JNE, R0),
    asm.moveRegister(STATE, R0),
  ];
}

function readCounters(
  { counters, withTimes }: ProfileSetup,
  base: number,
  offset: number,
): asm.Statement[] {
  return counters.flatMap((map, i) => [
    asm.loadImm64(R1, BPF_PSEUDO_MAP_FD, map),
    asm.loadImm64(R2, 0, THIS_CPU),
    ...(withTimes ? readWithTimes : readCountAlone)(base, offset + i * READING_BYTES),
  ]);
}

function readWithTimes(base: number, offset: number): asm.Statement[] {
  return [
    ...pointTo(R3, base, offset),
    asm.moveConstant(R4, READING_BYTES),
    asm.callHelper("perf_event_read_value"),
    ...finishUnless(BPF_JEQ, R0),
  ];
}

function readCountAlone(base: number, offset: number): asm.Statement[] {
  return [
    asm.callHelper("perf_event_read"),
    ...finishUnless(BPF_JSGE, R0),
    asm.store(8, base, offset, R0),
    asm.storeConstant(8, base, offset + WORD, 0),
    asm.storeConstant(8, base, offset + 2 * WORD, 0),
  ];
}

function addToState(offset: number, register: number): asm.Statement[] {
  return [
    asm.load(8, R2, STATE, offset),
    asm.compute(BPF_ADD, R2, register),
    asm.store(8, STATE, offset, R2),
  ];
}

function pointTo(register: number, base: number, offset: number): asm.Statement[] {
  return [asm.pointTo(register, base, offset)];
}

/** Goes on only if `register` compares so with zero. */
function finishUnless(comparison: number, register: number): asm.Statement[] {
  return [asm.unless([register, comparison, 0], finish)];
}
