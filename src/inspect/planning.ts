// Relocation that goes on past what is missing, so that every obstacle is found.

import { TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";
import type { LoadOptions } from "../object/object";
import { functionsOf } from "../relocate/link";
import type { LoadPlan, ProgramPlan } from "../relocate/plan";
import { choosePrograms, isCreated, planLoad } from "../relocate/relocate";
import { RelocationError, type TargetKernel } from "../relocate/target";
import { sectionMeaning } from "../spec/sections";
import type { ExternSpec, FunctionSpec, MapSpec, ObjectSpec, ProgramSpec } from "../spec/types";
import { BPF_PROG_TYPE_EXT, BPF_PROG_TYPE_LSM, BPF_PROG_TYPE_TRACING } from "../uapi/bpf";

export type CheckOptions = Pick<
  LoadOptions,
  "globals" | "human" | "resize" | "license" | "kernelTarget" | "type" | "only"
>;

export type Planned =
  | { readonly spec: ProgramSpec; readonly program: ProgramPlan; readonly plan: LoadPlan }
  | { readonly spec: Pick<ProgramSpec, "name">; readonly failure?: string };

/** It stands for the maps of an object without programs. */
const NO_PROGRAM = { name: "(none)" };

/** A program that replaces or traces what only a load can name is planned as if its target were this. */
export const UNNAMED_TARGET = "-";

export function planEach(
  original: ObjectSpec,
  kernel: TargetKernel,
  options: CheckOptions,
  coreTypes?: Btf,
): Planned[] {
  const type = options.type === undefined ? undefined : sectionMeaning(options.type);
  if (options.type !== undefined && !type)
    throw new TsbpfError(`'${options.type}' is not a program type`);
  const spec = {
    ...original,
    externs: original.externs.map((it) => ({ ...it, weak: true })),
    programs: original.programs.map(withSomeTarget),
  };
  const plan = (chosen: readonly ProgramSpec[], only: readonly string[] | undefined): Planned[] => {
    try {
      const whole = planLoad(spec, kernel, {
        type,
        only,
        targetsByName: true,
        coreTypes: coreTypes && (() => coreTypes),
      });
      if (chosen.length === 0) return [{ spec: NO_PROGRAM }];
      return whole.programs.map((program) => ({ spec: program.spec, program, plan: whole }));
    } catch (error) {
      if (!(error instanceof RelocationError)) throw error;
      if (chosen.length > 1) return chosen.flatMap((it) => plan([it], [it.name]));
      const [own = NO_PROGRAM] = chosen;
      return [{ spec: own, failure: error.message.replace(`program '${own.name}': `, "") }];
    }
  };
  return plan(choosePrograms(spec, options.only), options.only);
}

/** The maps that a load must create. One of global data is left out where a kernel cannot have it. */
export function neededMaps({ maps }: ObjectSpec, { only }: CheckOptions): MapSpec[] {
  return maps.filter((it) => isCreated(it, only) && (!it.globals || it.globals.kind === "arena"));
}

function withSomeTarget(program: ProgramSpec): ProgramSpec {
  const { type, form, target } = sectionMeaning(program.typeSection ?? program.section) ?? {};
  if (type === BPF_PROG_TYPE_EXT) return { ...program, typeSection: `fentry/${UNNAMED_TARGET}` };
  const lacksOne =
    (type === BPF_PROG_TYPE_TRACING || type === BPF_PROG_TYPE_LSM) &&
    !target &&
    !form?.includes("multi");
  return lacksOne ? { ...program, typeSection: `${form}/${UNNAMED_TARGET}` } : program;
}

/** The functions of a linked program, each with the place where it starts. */
export function placedFunctions(
  { spec, functions }: ProgramPlan,
  object: ObjectSpec,
): [FunctionSpec, number][] {
  return functionsOf(spec, object).map((it, number) => [it, functions[number]?.start ?? 0]);
}

/** Each extern that a program uses, with the instructions that do. */
export function externUses(program: ProgramPlan, object: ObjectSpec): Map<ExternSpec, number[]> {
  const uses = new Map<ExternSpec, number[]>();
  for (const [{ references }, start] of placedFunctions(program, object)) {
    for (const it of references) {
      const extern = it.kind === "extern" ? object.externs[it.extern] : undefined;
      if (extern) uses.set(extern, [...(uses.get(extern) ?? []), start + it.index]);
    }
  }
  return uses;
}
