import { within } from "../base/errors";
import type { Btf } from "../btf/btf";
import { BtfBuilder } from "../btf/builder";
import type {
  ExternSpec,
  FunctionSpec,
  GlobalData,
  MapSpec,
  ObjectSpec,
  ProgramSpec,
} from "../spec/types";
import { Binder } from "./bind";
import { spellOutContextArguments } from "./context-arguments";
import { applyCore } from "./core/apply";
import { Draft } from "./draft";
import { kconfigBytes } from "./kconfig";
import { functionsOf, link } from "./link";
import { planMap } from "./maps";
import type { LoadPlan, MapPlan } from "./plan";
import { type KindOptions, programKind } from "./program-kind";
import { type Callback, planStructOps } from "./struct-ops";
import { RelocationError, type TargetKernel } from "./target";

export interface PlanOptions extends KindOptions {
  /** The programs to load, `?` sections included. The default is all the others. */
  readonly only?: readonly string[];
  /** The types that CO-RE relocates against, in place of the kernel's own. */
  readonly coreTypes?: () => Btf;
}

/** Fits an object to a kernel. It makes no system call of its own. */
export function planLoad(
  spec: ObjectSpec,
  kernel: TargetKernel,
  options: PlanOptions = {},
): LoadPlan {
  const { btf } = spec;
  const chosen = choosePrograms(spec, options.only);
  const functions = chosen.map((program) => functionsOf(program, spec));
  const drafts = [...new Set(functions.flat())].map((it) => new Draft(it));
  const usedExterns = externsOf(drafts, spec);

  const { maps, callbacks } = planMaps(spec, chosen, usedExterns, kernel, options);
  const binder = new Binder(spec, maps, usedExterns, kernel);
  const { coreTypes } = options;
  const modules = (): Btf[] => kernel.modules().map((module) => module.btf);
  if (btf)
    applyCore(drafts, btf, coreTypes ? [() => [coreTypes()]] : [() => [kernel.types()], modules]);
  const parts = new Map(
    drafts.map((draft) => [draft.spec, { draft, fdSlots: binder.bind(draft) }]),
  );

  let changedBtf: BtfBuilder | undefined;
  const builder = (): BtfBuilder => {
    changedBtf ??= new BtfBuilder(btf);
    return changedBtf;
  };
  const programs = chosen.map((program, index) =>
    within(`program '${program.name}'`, () => {
      const code = link(
        (functions[index] as FunctionSpec[]).flatMap((it) => parts.get(it) ?? []),
        spec,
      );
      const plan = { spec: program, ...programKind(program, callbacks, options, kernel), ...code };
      return btf ? spellOutContextArguments(plan, btf, builder, kernel) : plan;
    }),
  );
  return {
    spec,
    btf: changedBtf?.encode() ?? btf?.bytes,
    maps,
    programs,
    kfuncModules: binder.kfuncModules,
  };
}

export function choosePrograms(
  { programs, maps }: ObjectSpec,
  only?: readonly string[],
): ProgramSpec[] {
  const unknown = only?.find((name) => !programs.some((program) => program.name === name));
  if (unknown !== undefined) {
    const names = programs.map(({ name }) => name).join(", ");
    throw new RelocationError(`the object has no program '${unknown}'; it has ${names || "none"}`);
  }
  return programs.filter(({ name, autoload }) => {
    if (only) return only.includes(name);
    // A struct_ops program is loaded if and only if one of its maps is created.
    const users = maps.filter(
      ({ structOps }) => structOps && [...structOps.programs.values()].includes(name),
    );
    return users.length > 0 ? users.some(({ autocreate }) => autocreate) : autoload;
  });
}

/** A struct_ops map comes with its programs. */
export function isCreated({ structOps, autocreate }: MapSpec, only?: readonly string[]): boolean {
  if (!structOps || !only) return autocreate;
  return [...structOps.programs.values()].some((name) => only.includes(name));
}

function externsOf(drafts: readonly Draft[], { externs }: ObjectSpec): Set<ExternSpec> {
  const references = drafts.flatMap(({ spec }) => spec.references);
  return new Set(references.flatMap((it) => (it.kind === "extern" && externs[it.extern]) || []));
}

/** Without its map, a program that uses no variable of the section still loads. */
function canHold({ kind }: GlobalData, kernel: TargetKernel): boolean {
  if (kind === "percpu") return kernel.supports("per-CPU data");
  // The first came later than the second, is cheaper to probe, and is mostly asked for anyway.
  return kernel.supports("mmapable arrays") || kernel.supports("global data");
}

function planMaps(
  spec: ObjectSpec,
  chosen: readonly ProgramSpec[],
  usedExterns: ReadonlySet<ExternSpec>,
  kernel: TargetKernel,
  { only }: PlanOptions,
): { maps: (MapPlan | undefined)[]; callbacks: Callback[] } {
  const callbacks: Callback[] = [];
  const maps = spec.maps.map((map) => {
    if (map.globals && !canHold(map.globals, kernel)) return undefined;
    if (map.globals?.kind === "kconfig") {
      const bytes = kconfigBytes(spec.externs, map.valueSize, usedExterns, kernel);
      return planMap({ ...map, globals: { ...map.globals, bytes } }, kernel);
    }
    if (!map.structOps) return planMap(map, kernel);

    const programs = new Map(
      [...map.structOps.programs].filter(([, name]) => chosen.some((it) => it.name === name)),
    );
    if (!isCreated(map, only)) return undefined;
    const structOps = { ...map.structOps, programs };
    const planned = within(`struct_ops '${map.name}'`, () =>
      planStructOps(map, structOps, spec.btf as Btf, kernel),
    );
    callbacks.push(...planned.callbacks);
    return planned.map;
  });
  return { maps, callbacks };
}
