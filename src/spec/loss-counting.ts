import * as asm from "../insn/assemble";
import { INSTRUCTION_SIZE, instructionCount, readInstruction } from "../insn/instruction";
import { BPF_JNE, BPF_JSGE, BPF_MAP_TYPE_ARRAY } from "../uapi/bpf";
import { bufferWrites } from "./buffer-writes";
import { MAP_DEFAULTS } from "./map-definition";
import type { FunctionSpec, MapSpec, ObjectSpec, ProgramSpec } from "./types";

/** An array of one 64-bit number: the records that found no room. */
export const LOSS_MAP = "tsbpf_lost";

const FARTHEST_JUMP = 0x7fff;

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
  const programs = spec.programs.map((it) => counting(it, spec.maps.length));
  const subprograms = spec.subprograms.map((it) => counting(it, spec.maps.length));
  if (programs.includes(undefined) || subprograms.includes(undefined)) return undefined;
  return {
    ...spec,
    programs: programs as ProgramSpec[],
    subprograms: subprograms as FunctionSpec[],
    maps: [...spec.maps, counter],
  };
}

function counting<F extends FunctionSpec>(original: F, map: number): F | undefined {
  let code = Buffer.from(original.code);
  const references = [...original.references];
  for (const { index, givesPointer } of bufferWrites(original)) {
    const start = instructionCount(code);
    const count = [
      ...asm.loadImm64(1, 0, 0),
      ...asm.moveConstant(2, 1),
      ...asm.atomicAdd(8, 1, 0, 2),
    ];
    const stub = [
      readInstruction(original.code, index),
      ...asm.jumpIf(givesPointer ? BPF_JNE : BPF_JSGE, 0, 0, count.length),
      ...count,
    ];
    if (start + stub.length - index > FARTHEST_JUMP) return undefined;
    asm.assemble(asm.jump(start - index - 1)).copy(code, index * INSTRUCTION_SIZE);
    code = Buffer.concat([code, asm.assemble(stub, asm.jump(index - start - stub.length))]);
    references.push({ kind: "data", map, offset: 0, index: start + 2 });
  }
  return { ...original, code, references };
}
