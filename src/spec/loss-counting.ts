import * as asm from "../insn/assemble";
import { FRAME_POINTER } from "../insn/effects";
import { type Edit, rewrite } from "../insn/rewrite";
import { BPF_ADD, BPF_JEQ, BPF_JNE, BPF_JSGE, BPF_MAP_TYPE_ARRAY } from "../uapi/bpf";
import { type BufferWrite, bufferWrites, isBufferOutput } from "./buffer-writes";
import { helperCalls } from "./calls";
import { MAP_DEFAULTS } from "./map-definition";
import type { FunctionSpec, MapSpec, ObjectSpec } from "./types";

/** An array of one 64-bit number: the records that found no room. */
export const LOSS_MAP = "tsbpf_lost";

/** The verifier goes through every round of the loop that clears. */
const MOST_CLEARED = 16 * 1024;

/**
 * A copy of the object that counts the records which its buffers refuse, since the kernel does not
 * for a ring.
 * @throws FormatError if a jump no longer fits.
 */
export function withLossCounting(spec: ObjectSpec): ObjectSpec {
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
  return { ...spec, programs, subprograms, maps: [...spec.maps, counter] };
}

/** Clears the least that a call reserves, if the code shows that. It keeps the call's result. */
function clearingAfter(helper: string, writes: readonly BufferWrite[]): asm.Statement {
  const size = writes.length > 0 ? Math.min(...writes.map((it) => it.size ?? 0)) : 0;
  const [clear, dynptr] = [clearing(size), writes[0]?.dynptr];
  if (helper === "ringbuf_reserve") return clear;
  if (clear.length === 0 || dynptr === undefined) return [];
  return [
    ...[asm.pointTo(1, FRAME_POINTER, dynptr), asm.moveConstant(2, 0), asm.moveConstant(3, size)],
    ...[asm.callHelper("dynptr_data"), asm.unless([0, BPF_JEQ, 0], clear)],
    asm.moveConstant(0, 0),
  ].flat();
}

/** A reserved record holds what the ring held before, which would show in the members that a program leaves out. */
function clearing(size: number): asm.Statement {
  const [words, rest] = [Math.floor(size / 8), size % 8];
  const round = new asm.Label();
  const loop = [
    ...[asm.moveConstant(2, words), [round], asm.storeConstant(8, 1, 0, 0)],
    ...[asm.computeConstant(BPF_ADD, 1, 8), asm.computeConstant(BPF_ADD, 2, -1)],
    asm.jumpIf(BPF_JNE, 2, 0, round),
  ].flat();
  const tail = Array.from({ length: rest }, (_, at) => asm.storeConstant(1, 1, at, 0)).flat();
  return size > 0 && size <= MOST_CLEARED
    ? [...asm.moveRegister(1, 0), ...(words > 0 ? loop : []), ...tail]
    : [];
}

function counting<F extends FunctionSpec>(
  original: F,
  map: number,
  writes: readonly BufferWrite[],
): F {
  const edits = new Map<number, Edit>();
  for (const [index, helper] of helperCalls(original).filter(([, name]) => isBufferOutput(name))) {
    const own = writes.filter(
      ({ calls: [call] }) => call?.within === original && call.index === index,
    );
    const [found, end] = [new asm.Label(), new asm.Label()];
    const after = [
      asm.jumpIf(helper === "ringbuf_reserve" ? BPF_JNE : BPF_JSGE, 0, 0, found),
      ...[asm.ownValue(1), asm.moveConstant(2, 1), asm.atomicAdd(8, 1, 0, 2), asm.jump(end)],
      ...[[found], clearingAfter(helper, own), [end]],
    ].flat();
    edits.set(index, { after });
  }
  if (edits.size === 0) return original;
  const { code, moved, entry, ownMapLoads } = rewrite(original.code, edits, { isLinked: false });
  const shifted = <T extends { index: number }>(all: readonly T[]): T[] =>
    all.map((it) => ({ ...it, index: moved(it.index) }));
  const references = [
    ...shifted(original.references).map((it) =>
      it.kind === "jump table" ? { ...it, targets: it.targets.map(entry) } : it,
    ),
    ...ownMapLoads.map((index) => ({ kind: "data" as const, map, offset: 0, index })),
  ].sort((a, b) => a.index - b.index);
  const { funcInfo, lineInfo, coreRelocations } = original;
  return {
    ...{ ...original, code, references, funcInfo: shifted(funcInfo) },
    ...{ lineInfo: shifted(lineInfo), coreRelocations: shifted(coreRelocations) },
  };
}
