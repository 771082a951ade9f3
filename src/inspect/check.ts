import { definedMembers, groupBy } from "../base/records";
import type { Btf } from "../btf/btf";
import { essentialName } from "../btf/types";
import { whyDefinitionFails } from "../map/creation-rules";
import type { Feature } from "../needs/features";
import { FEATURES } from "../needs/features";
import { dated, lackOf } from "../needs/judge";
import { firstTagged, mapNeeds, mapUseNeeds, programNeeds } from "../needs/needs";
import { hasMember, type KernelProfile } from "../needs/profile";
import { reachOf } from "../needs/reach";
import { type Assumption, asTarget, dependsOnAssumption } from "../needs/target";
import type { SomeBindings } from "../object/bindings";
import { SourceMap } from "../object/diagnosis/source-map";
import type { BpfObject } from "../object/object";
import { bindKernelSymbol } from "../relocate/kernel-symbols";
import type { LoadPlan, ProgramPlan } from "../relocate/plan";
import type { TargetKernel } from "../relocate/target";
import type { ExternSpec, MapSpec, ObjectSpec } from "../spec/types";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY } from "../uapi/bpf";
import { EINVAL } from "../uapi/errno";
import { licenseFindings } from "./license";
import type { Finding, Obstacle } from "./obstacle";
import {
  type CheckOptions,
  externUses,
  neededMaps,
  type Planned,
  placedFunctions,
  planEach,
  UNNAMED_TARGET,
} from "./planning";
import { targetFindings } from "./targets";

/** What a kernel's facts say of one program. Without obstacles, the verifier may still refuse it. */
export type ProgramCheck = {
  readonly program: string;
  readonly obstacles: readonly Obstacle[];
  /** What these facts cannot settle. */
  readonly doubts: readonly Obstacle[];
};

/**
 * What would keep each program from being loaded and attached on a kernel. It loads nothing. Code
 * that the kernel cannot reach is no obstacle; a map's obstacle is one for every program.
 * An object without programs has one result for its maps, whose `program` is `(none)`.
 * @throws FormatError if an option does not fit the object.
 * @throws RelocationError if `only` names no program.
 * @kernel none
 */
export function checkObject(
  object: BpfObject<SomeBindings>,
  kernel: KernelProfile,
  options: CheckOptions = {},
): ProgramCheck[] {
  const { spec } = object.configure(options);
  const maps = neededMaps(spec, options);
  const under = (assumption: Assumption): ProgramCheck[] => {
    const target = asTarget(kernel, spec.externs, assumption);
    return planEach(spec, target, options).map((it) =>
      checkProgram(it, spec, kernel, target, maps),
    );
  };
  const least = under("least");
  if (!dependsOnAssumption(spec.externs, kernel)) return least;
  const most = under("most");
  return least.map(({ program, obstacles, doubts }, number) => {
    const both = [...obstacles, ...(most[number]?.obstacles ?? [])];
    const groups = [...groupBy(both, ({ message }) => message).values()];
    const open = groups.flatMap(([only, second]) =>
      only && !second
        ? {
            ...only,
            message: `${only.message}; whether that code runs depends on a version, a configuration or a symbol that these facts do not tell`,
          }
        : [],
    );
    return {
      program,
      obstacles: groups.flatMap(([, second]) => second ?? []),
      doubts: [...doubts, ...open],
    };
  });
}

function checkProgram(
  planned: Planned,
  spec: ObjectSpec,
  kernel: KernelProfile,
  target: TargetKernel,
  maps: readonly MapSpec[],
): ProgramCheck {
  const lacking = (
    kind: Finding["kind"],
    feature: Feature,
    about = "",
    index?: number,
  ): Finding[] => {
    const lack = lackOf(feature, kernel);
    return lack
      ? [
          {
            kind,
            message: about + lack.message,
            since: lack.since,
            by_version: lack.isByVersion || undefined,
            index,
          },
        ]
      : [];
  };
  const ofMaps = maps.flatMap((map) => [
    ...mapNeeds(map).flatMap((it) => lacking("map", it, `map '${map.name}': `)),
    ...sizeFindings(map),
  ]);
  const { name } = planned.spec;
  if (!("program" in planned)) {
    const own = planned.failure ? [{ kind: "relocation" as const, message: planned.failure }] : [];
    return { program: name, obstacles: [...ofMaps, ...own], doubts: [] };
  }

  const { program, plan } = planned;
  const reach = reachOf(program, plan, !hasMember(kernel.btf, "bpf_func_info_aux.verified"));
  const structAt = (index: number): string | undefined => structOfLoad(program, plan, index);
  const tagged = firstTagged(program, spec.btf);
  const hasTarget = !program.targetName?.name.endsWith(UNNAMED_TARGET);
  const findings: Finding[] = [
    ...ofMaps,
    ...[...programNeeds(program, spec.btf, reach), ...mapUseNeeds(program, plan)].flatMap(
      ({ feature, index }) => lacking("feature", feature, "", index),
    ),
    ...licenseFindings(program, spec.license, reach),
    ...(tagged === undefined ? [] : lacking("feature", FEATURES.argumentTags, "", tagged)).map(
      (it) => ({ ...it, isDoubt: true }),
    ),
    ...(hasTarget
      ? targetFindings({ program, kernel, target, reach, structAt })
      : [
          {
            kind: "target" as const,
            isDoubt: true,
            message: "its target is only named when it is loaded, so that is not checked",
          },
        ]),
    ...[...externUses(program, { ...plan.spec, externs: spec.externs })].flatMap(
      ([extern, [index]]) =>
        externFindings(extern, spec, kernel, target).map((it) => ({ ...it, index })),
    ),
    ...Array.from(program.poisoned).flatMap(([index, message]) =>
      reach.has(index) ? { kind: "relocation" as const, index, ...dated(message, kernel) } : [],
    ),
  ];
  const sources = new SourceMap(program, spec.btf);
  // The first place of each stands for all.
  const distinct = Array.from(
    groupBy(findings, ({ message }) => message).values(),
    ([first]) => first as Finding,
  );
  const shown = (all: readonly Finding[]): Obstacle[] =>
    all.map(({ index, isDoubt, ...rest }) =>
      definedMembers(rest, { source: index === undefined ? undefined : sources.place(index) }),
    );
  return {
    program: name,
    obstacles: shown(distinct.filter((it) => !it.isDoubt)),
    doubts: shown(distinct.filter((it) => it.isDoubt)),
  };
}

/** No kernel takes these. An object's own loader mostly fills them in. */
function sizeFindings({ name, type, keySize, valueSize, maxEntries, flags }: MapSpec): Finding[] {
  const sizes = {
    key_size: keySize,
    value_size: valueSize,
    max_entries: type === BPF_MAP_TYPE_PERF_EVENT_ARRAY ? 1 : maxEntries,
  };
  const fault = whyDefinitionFails({ map_type: type, map_flags: flags, ...sizes }, EINVAL) ?? "";
  const isOfSize = /(key size|value size|max_entries of).*, not \d+$/.test(fault);
  const advice =
    isOfSize && !fault.includes("key size")
      ? `; if your loader sets that, give it with 'resize'${fault.includes("value size") ? " and 'value_size'" : ""}`
      : "";
  const isOfFlag = / the flags? BPF_F_/.test(fault);
  return isOfSize || isOfFlag || type === 0
    ? [{ kind: "map", message: `map '${name}': ${fault}${advice}` }]
    : [];
}

/** One that is not weak must be there even if no code reaches it. */
function externFindings(
  extern: ExternSpec,
  spec: ObjectSpec,
  kernel: KernelProfile,
  target: TargetKernel,
): Finding[] {
  const { name, weak } = extern;
  if (weak) return [];
  if (extern.kind === "kconfig") {
    if (!name.startsWith("CONFIG_")) return [];
    if (kernel.config?.() === undefined)
      return [
        {
          kind: "extern",
          isDoubt: true,
          message: `${name} must be set, and this file has no configuration`,
        },
      ];
    return target.config(name, true) === undefined
      ? [
          {
            kind: "extern",
            message: `${name} is not set in this kernel; declare it __weak to read 0`,
          },
        ]
      : [];
  }
  if (extern.type === 0)
    return kernel.traceable?.()?.has(name)
      ? []
      : [
          {
            kind: "extern",
            isDoubt: true,
            message: `the symbol ${name} must exist, and only functions are known here`,
          },
        ];
  const binding = bindKernelSymbol({ ...extern, weak: true }, spec.btf as Btf, target);
  return binding.kind === "missing" ? [{ kind: "extern", ...dated(binding.reason, kernel) }] : [];
}

function structOfLoad(program: ProgramPlan, { spec }: LoadPlan, index: number): string | undefined {
  const [within, start = 0] =
    placedFunctions(program, spec).findLast(([, it]) => it <= index) ?? [];
  const relocation = within?.coreRelocations.find((it) => it.index === index - start);
  return relocation && spec.btf && essentialName(spec.btf.type(relocation.typeId).name);
}
