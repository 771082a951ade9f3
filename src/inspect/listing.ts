// An object's instructions, with names in place of relocations.

import { unlessRefused } from "../base/errors";
import { definedMembers } from "../base/records";
import type { Btf } from "../btf/btf";
import { disassemble, withSign } from "../insn/disassemble";
import { instructionCount } from "../insn/instruction";
import type { SourceLine } from "../insn/source";
import { slotsAt } from "../insn/xlated";
import type { SomeBindings } from "../object/bindings";
import type { BpfObject } from "../object/object";
import { questionOf, type Relocation } from "../relocate/core/question";
import { functionsOf } from "../relocate/link";
import { choosePrograms } from "../relocate/relocate";
import { sourceLinesOf } from "../relocate/source-lines";
import { globalVariables } from "../spec/configure";
import type { FunctionSpec, ObjectSpec, Reference } from "../spec/types";
import { BPF_PSEUDO_CALL, bpf_func_id_names } from "../uapi/bpf";

export type ObjectInstruction = {
  readonly index: number;
  readonly text: string;
  /** What CO-RE is to put into it. */
  readonly relocation?: string | undefined;
  /** Set where a line of source starts. */
  readonly source?: SourceLine | undefined;
};

export type FunctionListing = {
  readonly name: string;
  /** Undefined for a function that is no program. */
  readonly section?: string | undefined;
  readonly instructions: readonly ObjectInstruction[];
};

/** By the kinds' numbers. */
const QUESTIONS = [
  "offset of",
  "size of",
  "existence of",
  "sign of",
  "left shift of",
  "right shift of",
  "local id of",
  "id of",
  "existence of",
  "size of",
  "existence of",
  "value of",
  "match of",
];

/** `offset of task_struct.pid` */
export function relocationText(btf: Btf, relocation: Relocation): string {
  const subject =
    unlessRefused(() => questionOf(btf, relocation).subject) ?? btf.type(relocation.typeId).name;
  return `${QUESTIONS[relocation.kind] ?? `kind ${relocation.kind} of`} ${subject}`;
}

/**
 * Every function of an object as it was compiled, or one program with those that it calls.
 * @throws RelocationError if the object has no such program.
 * @kernel none
 */
export function disassembleObject(
  object: BpfObject<SomeBindings>,
  program?: string,
): FunctionListing[] {
  const { spec } = object;
  const chosen =
    program === undefined
      ? [...spec.programs, ...spec.subprograms]
      : choosePrograms(spec, [program]).flatMap((it) => functionsOf(it, spec));
  return chosen.map((it) => listFunction(it, spec));
}

export function listFunction(
  within: FunctionSpec & { section?: string },
  spec: ObjectSpec,
): FunctionListing {
  const { name, section, code } = within;
  const references = new Map(within.references.map((it) => [it.index, it]));
  const relocations = new Map(within.coreRelocations.map((it) => [it.index, it]));
  const lines = new Map(
    sourceLinesOf(within, spec.btf)
      .filter((it, i, all) => it.line !== all[i - 1]?.line || it.file !== all[i - 1]?.file)
      .map((it) => [it.position, it]),
  );
  const variables = globalVariables(spec);
  const symbol = (it: Reference): string => {
    if (it.kind === "extern") return `${spec.externs[it.extern]?.name}`;
    if (it.kind === "jump table") return `jump table [${it.targets.join(",")}]`;
    if (it.kind === "map") return `map ${spec.maps[it.map]?.name}`;
    if (it.kind !== "data") return `${spec.subprograms[it.subprogram]?.name}`;
    const map = spec.maps[it.map];
    const variable = variables.find(
      (own) => own.map === map && own.offset <= it.offset && it.offset < own.offset + own.size,
    );
    const rest = it.offset - (variable?.offset ?? 0);
    return `&${variable?.name ?? map?.globals?.section}${rest ? `+${rest}` : ""}`;
  };
  const instructions: ObjectInstruction[] = [];
  for (let index = 0; index < instructionCount(code); index += slotsAt(code, index)) {
    const [reference, relocation] = [references.get(index), relocations.get(index)];
    const named = reference && symbol(reference);
    const text = disassemble(code, index, {
      callee: ({ src, imm }) =>
        named ??
        (src === BPF_PSEUDO_CALL
          ? `pc${withSign(imm)}`
          : `bpf_${bpf_func_id_names[imm] ?? "unknown"}#${imm}`),
      wideConstant: ({ imm }, high) =>
        named ?? `0x${BigInt.asUintN(64, (BigInt(high) << 32n) | BigInt(imm >>> 0)).toString(16)}`,
    });
    instructions.push(
      definedMembers({
        index,
        text,
        relocation: relocation && spec.btf && relocationText(spec.btf, relocation),
        source: lines.get(index),
      }),
    );
  }
  return definedMembers({ name, section, instructions });
}
