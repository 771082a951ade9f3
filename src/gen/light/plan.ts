import type { CoreRelocation } from "../../btf/ext";
import { essentialName } from "../../btf/types";
import { instructionCount } from "../../insn/instruction";
import { functionsOf } from "../../relocate/link";
import type { LoadPlan, ProgramPlan } from "../../relocate/plan";
import { planLoad } from "../../relocate/relocate";
import { RelocationError, type TargetKernel } from "../../relocate/target";
import { isTracingMulti, sectionMeaning } from "../../spec/sections";
import type * as Spec from "../../spec/types";
import { BPF_MAP_TYPE_ARENA, BPF_PROG_TYPE_EXT } from "../../uapi/bpf";

/** What a loader program cannot find out as it runs. Each is asked for only if the object needs it. */
export interface KernelFacts {
  /** A `CONFIG_` option as the configuration file spells it. It may throw if the value is `required` and unknown. */
  config(option: string, required: boolean): string | undefined;
  /** As the KERNEL_VERSION macro encodes it. */
  version(): number;
  /** To round up the size of a ring buffer. */
  pageSize(): number;
  /** The size of a perf event array that states none. */
  possibleCpus(): number;
}

/** A program with the relocations that wait for the kernel that it will be loaded into. */
export interface DeferredProgram extends ProgramPlan {
  readonly coreRelocations: readonly Spec.At<CoreRelocation>[];
  readonly symbolUses: readonly { index: number; symbol: Spec.KernelSymbolExtern }[];
}

export interface LoaderPlan extends LoadPlan {
  readonly programs: readonly DeferredProgram[];
}

/** A plan that holds no type id, offset or address of any one kernel. */
export function planLoader(spec: Spec.ObjectSpec, facts: KernelFacts | undefined): LoaderPlan {
  refuseInexpressible(spec);
  const symbolOf = (reference: Spec.Reference): Spec.KernelSymbolExtern | undefined => {
    const extern = reference.kind === "extern" ? spec.externs[reference.extern] : undefined;
    return extern?.kind === "kconfig" ? undefined : extern;
  };
  const originals = new Map<Spec.FunctionSpec, Spec.FunctionSpec>();
  const withoutKernel = <F extends Spec.FunctionSpec>(original: F): F => {
    const references = original.references.filter((it) => !symbolOf(it));
    const copy = { ...original, references, coreRelocations: [] };
    originals.set(copy, original);
    return copy;
  };
  const portable = {
    ...spec,
    programs: spec.programs.map(withoutKernel),
    subprograms: spec.subprograms.map(withoutKernel),
  };
  const plan = planLoad(portable, anyKernel(facts), { targetsByName: true });

  const programs = plan.programs.map((program): DeferredProgram => {
    let end = 0;
    const parts = functionsOf(program.spec, portable).map((copy) => {
      const start = end;
      end += instructionCount(copy.code);
      return { start, ...(originals.get(copy) as Spec.FunctionSpec) };
    });
    const deferred = {
      ...program,
      coreRelocations: parts.flatMap(({ start, coreRelocations }) =>
        coreRelocations.map((it) => ({ ...it, index: start + it.index })),
      ),
      symbolUses: parts.flatMap(({ start, references }) =>
        references.flatMap((reference) => {
          const symbol = symbolOf(reference);
          return symbol ? { index: start + reference.index, symbol } : [];
        }),
      ),
    };
    refuseInexpressibleCode(deferred);
    return deferred;
  });
  return { ...plan, programs };
}

function refuse(what: string, why: string): never {
  throw new RelocationError(`a loader program cannot ${what}: ${why}`);
}

function refuseInexpressible({ maps, programs }: Spec.ObjectSpec): void {
  for (const { name, type, structOps, pinByName } of maps) {
    if (structOps)
      refuse(`make the struct_ops map '${name}'`, "its layout depends on the kernel's types");
    if (type === BPF_MAP_TYPE_ARENA)
      refuse(`make the arena '${name}'`, "user space must map it before a program is verified");
    if (pinByName) refuse(`pin the map '${name}' by name`, "it has no access to bpffs");
  }
  for (const { name, section } of programs.filter(({ autoload }) => autoload)) {
    const meaning = sectionMeaning(section);
    if (meaning?.type === BPF_PROG_TYPE_EXT)
      refuse(`load the freplace program '${name}'`, "it has no program to attach it to");
    if (meaning && isTracingMulti(meaning.attachType) && meaning.target?.includes(":"))
      refuseModule(name);
  }
}

function refuseModule(program: string): never {
  refuse(`choose the module in the section of '${program}'`, "it searches all of them at once");
}

function refuseInexpressibleCode(program: DeferredProgram): void {
  const { spec, fdSlots, symbolUses, targetName } = program;
  if (fdSlots.some(({ kind }) => kind === "jump table"))
    refuse(`load the jump table of '${spec.name}'`, "compile with -fno-jump-tables");
  if (targetName?.place !== undefined) refuseModule(spec.name);
  for (const { kind, name, weak } of symbolUses.map(({ symbol }) => symbol)) {
    if (kind === "function" && weak && essentialName(name) !== name)
      refuse(`tell whether the kfunc flavour '${name}' exists`, "it cannot compare prototypes");
  }
}

/** A kernel that has every feature, since a probe of this one would say nothing about another. */
function anyKernel(facts: KernelFacts | undefined): TargetKernel {
  const known = (what: string): KernelFacts =>
    facts ?? refuse(`find out ${what}`, "give it in the option 'kernel'");
  const deferred = (): never => {
    throw new Error("the kernel's types and symbols are left to the loader program");
  };
  return {
    types: deferred,
    modules: deferred,
    addressesOf: deferred,
    supports: () => true,
    config: (option, required) => known(option).config(option, required),
    version: () => known("LINUX_KERNEL_VERSION").version(),
    pageSize: () => known("the page size, for a ring buffer").pageSize(),
    possibleCpus: () => known("the number of CPUs, for a perf event array").possibleCpus(),
  };
}
