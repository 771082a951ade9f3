import { Btf } from "../btf/btf";
import { BtfBuilder } from "../btf/builder";
import { essentialName } from "../btf/types";
import { mapTypeName } from "../map/traits";
import {
  FEATURES,
  type Feature,
  kfuncVersion,
  programTypeFeature,
  versionRank,
} from "../needs/features";
import { earlyNeeds, firstTagged, mapNeeds, mapUseNeeds, programNeeds } from "../needs/needs";
import { globalFunctions, reachOf } from "../needs/reach";
import { asTarget } from "../needs/target";
import type { SomeBindings } from "../object/bindings";
import type { BpfObject } from "../object/object";
import { capabilitiesFor } from "../object/refusal";
import { choosePrograms } from "../relocate/relocate";
import { sectionMeaning } from "../spec/sections";
import type { ObjectSpec } from "../spec/types";
import { BPF_PROG_TYPE_STRUCT_OPS } from "../uapi/bpf";
import { type CheckOptions, externUses, neededMaps, type Planned, planEach } from "./planning";

export type ObjectRequirements = {
  /** The oldest upstream Linux that has the helpers, instructions, types and flags that it uses without a guard. */
  readonly oldest: string;
  /** What came with that. */
  readonly set_by: readonly string[];
  /** What the table has no version for, so that the true limit may be later. */
  readonly undated: readonly string[];
  /** The least that a load takes. Without CAP_PERFMON the verifier also allows less. */
  readonly capabilities: readonly string[];
};

type Dated = Pick<Feature, "name" | "since">;

const FIRST_WITH_BPF = "3.19";
const LAZY_GLOBALS = {
  name: "global functions that are verified only if they are called",
  since: "6.8",
};

/**
 * What an object takes of any kernel, by a table of upstream versions. The members and the functions
 * that it uses of the kernel have no version: `checkObject` finds those.
 * @throws FormatError if an option does not fit the object.
 * @kernel none
 */
export function objectRequirements(
  object: BpfObject<SomeBindings>,
  options: CheckOptions = {},
): ObjectRequirements {
  const { spec } = object.configure(options);
  // On a kernel that has nothing, every guard takes its older side.
  const bare = { name: "", btf: new Btf(new BtfBuilder().encode()), release: "0.0" };
  const target = {
    ...asTarget(bare, spec.externs, "least"),
    supports: (it: string) => !/cookies|uprobe/.test(it),
  };
  const types = choosePrograms(spec, options.only).map(
    ({ section, typeSection }) => sectionMeaning(options.type ?? typeSection ?? section)?.type ?? 0,
  );
  const needs: Dated[] = [
    ...types.filter(Boolean).map(programTypeFeature),
    ...neededMaps(spec, options).flatMap(mapNeeds),
    ...planEach(spec, target, options).flatMap((it) => needsOf(it, spec)),
  ];
  const oldest = needs.reduce(
    (best, { since = best }) => (versionRank(since) > versionRank(best) ? since : best),
    FIRST_WITH_BPF,
  );
  const names = (since: string | undefined): string[] => [
    ...new Set(needs.filter((it) => it.since === since).map(({ name }) => name)),
  ];
  const ofMaps = spec.maps.some(({ type }) => /^(devmap|sock|xskmap)/.test(mapTypeName(type)))
    ? ["CAP_NET_ADMIN"]
    : [];
  const writesUsers = needs.some(({ name }) => name.endsWith("probe_write_user"))
    ? ["CAP_SYS_ADMIN"]
    : [];
  const readsKernel = needs.some(({ name }) =>
    /bpf_(probe_read|trace_v?printk|get_current_task)|map type arena/.test(name),
  )
    ? ["CAP_PERFMON"]
    : [];
  const capabilities = [
    ...new Set([
      "CAP_BPF",
      ...types.flatMap(capabilitiesFor),
      ...ofMaps,
      ...readsKernel,
      ...writesUsers,
    ]),
  ];
  return { oldest, set_by: names(oldest), undated: names(undefined), capabilities };
}

function needsOf(planned: Planned, spec: ObjectSpec): Dated[] {
  if (!("program" in planned)) {
    if (!planned.failure) return [];
    const isOfOps = planned.failure.startsWith("struct_ops");
    return [
      {
        name: isOfOps ? "its kind of struct_ops" : `what ${planned.spec.name} needs`,
        since: undefined,
      },
    ];
  }
  const { program, plan } = planned;
  const reach = reachOf(program, plan, false);
  const externs = [...externUses(program, { ...plan.spec, externs: spec.externs })].flatMap(
    ([extern, places]): Dated[] => {
      const { kind, name, weak } = extern;
      if (extern.kind === "variable" && extern.type !== 0 && !weak) return [FEATURES.typedSymbols];
      if (
        kind !== "function" ||
        (weak && !places.some((it) => reach.has(it) && program.poisoned.has(it)))
      )
        return [];
      return [
        FEATURES.kfuncs,
        {
          name: `the first kfuncs of the kind of ${essentialName(name)}`,
          since: kfuncVersion(name) ?? FIRST_WITH_BPF,
        },
        { name: `the kfunc ${essentialName(name)}`, since: undefined },
      ];
    },
  );
  const relocates = program.spec.coreRelocations.length > 0 ? [FEATURES.kernelTypes] : [];
  const reached = [...programNeeds(program, spec.btf, reach), ...mapUseNeeds(program, plan)].map(
    ({ feature }) => feature,
  );
  const ofAll =
    globalFunctions(program, spec.btf).length > 0
      ? programNeeds(program, spec.btf, reachOf(program, plan, true))
      : [];
  const uncalled = ofAll.flatMap(({ feature: { name, since } }) => {
    if (reached.some((it) => it.name === name)) return [];
    return since && versionRank(since) < versionRank(LAZY_GLOBALS.since)
      ? { name, since }
      : LAZY_GLOBALS;
  });
  return [
    ...[...reached, ...uncalled, ...earlyNeeds(program)],
    ...(firstTagged(program, spec.btf) === undefined ? [] : [FEATURES.argumentTags]),
    ...externs,
    ...relocates,
    ...(program.type === BPF_PROG_TYPE_STRUCT_OPS
      ? [{ name: "its kind of struct_ops", since: undefined }]
      : []),
  ];
}
