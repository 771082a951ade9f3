import { TsbpfError } from "../base/errors";
import type { BpfMap } from "../map/map";
import { loadObject } from "../object/load/load";
import type { ResolvedOptions } from "../object/load/options";
import type { Program } from "../program/program";
import type { ObjectSpec } from "../spec/types";
import type { Resources } from "../sys/resources";
import { BPF_MAP_TYPE_PROG_ARRAY } from "../uapi/bpf";
import { fingerprint } from "./fingerprint";
import { foreignPins, refuseForeignLinks } from "./foreign";
import { type AppAttachment, type LinkPlan, planLinks } from "./links/plan";
import { mapRecord } from "./state/definitions";
import { keptMaps } from "./state/keep";
import { StateLossError } from "./state/losses";
import { emptiedSlots, isProgramArray } from "./state/slots";
import { Transfer } from "./state/transfer";
import { type AppStep, planned } from "./steps";
import { type AppRecord, FORMAT, type MapRecord } from "./store/record";
import type { Parts, Version } from "./store/version";

/** The version to come, whose maps are filled, and which nothing runs or pins yet. */
export interface Prepared {
  readonly record: AppRecord;
  readonly next: Parts;
  readonly carried: LinkPlan["carried"];
  /** Undefined if the running programs and maps stay. */
  readonly transfer: Transfer | undefined;
  readonly steps: AppStep[];
}

export interface PrepareOptions extends ResolvedOptions {
  readonly attach: readonly AppAttachment[];
  readonly discard: readonly string[];
  readonly reset: readonly string[];
  readonly signal: AbortSignal | undefined;
}

/** Does all that can be done unseen: loads, verifies, and copies the state. `owner` gets the handles. */
export async function prepare(
  spec: ObjectSpec,
  old: Version,
  options: PrepareOptions,
  owner: Resources,
): Promise<Prepared> {
  const { discard, reset } = options;
  const declared = spec.maps.map((map) => mapRecord(map, options.maps?.get(map.name)));
  const print = fingerprint(spec, declared, options, reset);
  const isSame = print === old.record.fingerprint && canGoOn(old);
  const next = isSame ? old : load(spec, declared, old, options, owner);
  const foreign = foreignPins(old, next, discard);
  if (isSame && foreign.losses.length > 0) throw new StateLossError(foreign.losses);
  refuseForeignLinks(old);
  const links = planLinks(old, next, options.attach);
  const transfer = isSame ? undefined : new Transfer(old, next, options);
  const steps = transfer
    ? [...programSteps(old, next), ...(await transfer.firstPass(options.signal, foreign.losses))]
    : missingPins(old);

  for (const warning of links.warnings) options.onWarning?.(warning);
  const { attachments, carried, dropped, displaced } = links;
  const converted = [...(transfer?.snapshots.keys() ?? [])];
  const record = {
    format: FORMAT,
    object: isSame ? old.record.object : spec.name,
    fingerprint: print,
    btf: spec.btf?.bytes.toString("base64"),
    programs: next.programs,
    maps: next.maps,
    attachments,
    upgrade: { discard, reset, converted, dropped, displaced },
  };
  const linkSteps = links.steps.filter(({ action }) => action !== "keep");
  return { record, next, carried, transfer, steps: [...foreign.steps, ...steps, ...linkSteps] };
}

/** False if a part has left the kernel, or a program array has been emptied. */
function canGoOn(version: Version): boolean {
  const isWhole = (map: MapRecord): boolean =>
    isProgramArray(map)
      ? version.isPinned("maps", map.name) && emptiedSlots(version, map).length === 0
      : version.map(map.name) !== undefined;
  return version.programs.every(({ name }) => version.program(name)) && version.maps.every(isWhole);
}

function missingPins(version: Version): AppStep[] {
  const missing = (kind: "progs" | "maps", all: readonly { name: string }[]): AppStep[] =>
    all
      .filter(({ name }) => !version.isPinned(kind, name))
      .map(({ name }) => planned("pin", kind === "progs" ? "program" : "map", name));
  return [...missing("progs", version.programs), ...missing("maps", version.maps)];
}

function programSteps(old: Parts, next: Parts): AppStep[] {
  const has = ({ programs }: Parts, name: string): boolean =>
    programs.some((it) => it.name === name);
  const gone = old.programs.filter(({ name }) => !has(next, name));
  return [
    ...next.programs.map(({ name }) =>
      planned(has(old, name) ? "replace" : "load", "program", name),
    ),
    ...gone.map(({ name }) => planned("remove", "program", name)),
  ];
}

function load(
  spec: ObjectSpec,
  declared: readonly MapRecord[],
  old: Version,
  options: PrepareOptions,
  owner: Resources,
): Parts {
  const { btf } = spec;
  for (const warning of spec.warnings) options.onWarning?.(warning);
  for (const { name, pinByName, structOps, slots, type } of spec.maps) {
    const isGiven = options.maps?.has(name);
    if (structOps)
      throw new TsbpfError(
        `'${name}' is a struct_ops map, which an application cannot have; use 'struct_ops register'`,
      );
    // The loader would fill it at once, while the old version runs.
    if (isGiven && slots?.size && type === BPF_MAP_TYPE_PROG_ARRAY)
      throw new TsbpfError(
        `the object fills the program array '${name}', so no other can be given in its place`,
      );
    if (pinByName && !isGiven && !old.maps.some((it) => it.name === name))
      options.onWarning?.(
        `map '${name}' asks to be pinned by name, and is pinned only in ${old.root}/maps; to share one, give it with 'map name ${name} MAP'`,
      );
  }
  const kept = keptMaps(old, { maps: declared, btf }, spec, options.reset);
  const maps = new Map([...kept, ...(options.maps ?? [])]);
  const loaded = owner.add(loadObject(spec, { ...options, maps, pinRoot: false }));
  const findMap = (name: string): BpfMap | undefined =>
    loaded.maps.find((it) => it.spec.name === name)?.map;
  const findProgram = (name: string): Program | undefined =>
    loaded.programs.find((it) => it.spec.name === name)?.program;
  return {
    btf,
    programs: loaded.programs.map(({ spec: { name, section }, program, type, attachType }) => ({
      name,
      id: program.info().id,
      section,
      type,
      attachType,
    })),
    maps: declared.flatMap((it) => {
      // `only` may have left out a program that the object would put into a slot.
      const slots = it.slots.filter(({ name }) => !isProgramArray(it) || findProgram(name));
      const id = findMap(it.name)?.info().id;
      return id === undefined ? [] : { ...it, id, slots };
    }),
    program: findProgram,
    map: findMap,
  };
}
