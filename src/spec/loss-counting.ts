import * as asm from "../insn/assemble";
import { FRAME_POINTER } from "../insn/effects";
import { INSTRUCTION_SIZE, instructionCount, readInstruction } from "../insn/instruction";
import { BPF_ADD, BPF_JEQ, BPF_JNE, BPF_JSGE, BPF_MAP_TYPE_ARRAY } from "../uapi/bpf";
import { type BufferWrite, bufferWrites, isBufferOutput } from "./buffer-writes";
import { helperCalls } from "./calls";
import { MAP_DEFAULTS } from "./map-definition";
import type { FunctionSpec, MapSpec, ObjectSpec, ProgramSpec } from "./types";

/** An array of one 64-bit number: the records that found no room. */
export const LOSS_MAP = "tsbpf_lost";

const FARTHEST_JUMP = 0x7fff;
/** The verifier goes through every round of the loop that clears. */
const MOST_CLEARED = 16 * 1024;

/**
 * A copy of the object that counts the records which its buffers refuse, since the kernel does not
 * for a ring. Each call that writes one becomes a jump to the function's end, where the call is made
 * and its result is looked at. So no instruction moves. Undefined if a function is too long for that.
 */
export function withLossCounting(spec: ObjectSpec): ObjectSpec | undefined {
  const counter: MapSpec = {
    ...MAP_DEFAULTS,
    name: LOSS_MAP,
    type: BPF_MAP_TYPE_ARRAY,
    keySize: 4,
    valueSize: 8,
    maxEntries: 1,
    autocreate: true,
  };
  const writes = bufferWrites(spec);
  const programs = spec.programs.map((it) => counting(it, spec.maps.length, writes));
  const subprograms = spec.subprograms.map((it) => counting(it, spec.maps.length, writes));
  if (programs.includes(undefined) || subprograms.includes(undefined)) return undefined;
  return {
    ...spec,
    programs: programs as ProgramSpec[],
    subprograms: subprograms as FunctionSpec[],
    maps: [...spec.maps, counter],
  };
}

/** Clears the least that a call reserves, if the code shows that. It keeps the call's result. */
function clearingAfter(helper: string, writes: readonly BufferWrite[]): asm.Statement {
  const size = writes.length > 0 ? Math.min(...writes.map((it) => it.size ?? 0)) : 0;
  const [clear, dynptr] = [clearing(size), writes[0]?.dynptr];
  if (helper === "ringbuf_reserve") return clear;
  if (clear.length === 0 || dynptr === undefined) return [];
  return [
    ...[asm.pointTo(1, FRAME_POINTER, dynptr), asm.moveConstant(2, 0), asm.moveConstant(3, size)],
    ...[asm.callHelper("dynptr_data"), asm.jumpIf(BPF_JEQ, 0, 0, clear.length), clear],
    asm.moveConstant(0, 0),
  ].flat();
}

/** A reserved record holds what the ring held before, which would show in the members that a program leaves out. */
function clearing(size: number): asm.Statement {
  const [words, rest] = [Math.floor(size / 8), size % 8];
  const step = [
    ...asm.storeConstant(8, 1, 0, 0),
    ...asm.computeConstant(BPF_ADD, 1, 8),
    ...asm.computeConstant(BPF_ADD, 2, -1),
  ];
  const loop = [
    ...asm.moveConstant(2, words),
    ...step,
    ...asm.jumpIf(BPF_JNE, 2, 0, -step.length - 1),
  ];
  const tail = Array.from({ length: rest }, (_, at) => asm.storeConstant(1, 1, at, 0)).flat();
  return size > 0 && size <= MOST_CLEARED
    ? [...asm.moveRegister(1, 0), ...(words > 0 ? loop : []), ...tail]
    : [];
}

function counting<F extends FunctionSpec>(
  original: F,
  map: number,
  writes: readonly BufferWrite[],
): F | undefined {
  let code = Buffer.from(original.code);
  const references = [...original.references];
  for (const [index, helper] of helperCalls(original).filter(([, name]) => isBufferOutput(name))) {
    const start = instructionCount(code);
    const count = [
      ...asm.loadImm64(1, 0, 0),
      ...asm.moveConstant(2, 1),
      ...asm.atomicAdd(8, 1, 0, 2),
    ];
    const isReserve = helper === "ringbuf_reserve";
    const own = writes.filter(
      ({ calls: [call] }) => call?.within === original && call.index === index,
    );
    const clear = clearingAfter(helper, own);
    const stub = [
      readInstruction(original.code, index),
      ...asm.jumpIf(isReserve ? BPF_JNE : BPF_JSGE, 0, 0, count.length + Math.sign(clear.length)),
      ...count,
      ...(clear.length > 0 ? [...asm.jump(clear.length), ...clear] : []),
    ];
    if (start + stub.length - index > FARTHEST_JUMP) return undefined;
    asm.assemble(asm.jump(start - index - 1)).copy(code, index * INSTRUCTION_SIZE);
    code = Buffer.concat([code, asm.assemble(stub, asm.jump(index - start - stub.length))]);
    references.push({ kind: "data", map, offset: 0, index: start + 2 });
  }
  return { ...original, code, references };
}
