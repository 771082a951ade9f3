import { createHash } from "node:crypto";
import { resolve } from "node:path";
import { TsbpfError, unlessRefused } from "../base/errors";
import { definedMembers } from "../base/records";
import { isLoaded } from "../machine/unload";
import type { BpfMap } from "../map/map";
import { loadObject } from "../object/load/load";
import type { ResolvedOptions } from "../object/load/options";
import type { Program } from "../program/program";
import { findGlobal } from "../spec/configure";
import type { ObjectSpec } from "../spec/types";
import type { Resources } from "../sys/resources";
import { BPF_F_RDONLY, BPF_F_WRONLY, BPF_MAP_TYPE_PROG_ARRAY } from "../uapi/bpf";
import { fingerprint } from "./fingerprint";
import { foreignPins, refuseForeignLinks } from "./foreign";
import { withPresentNames } from "./links/devices";
import { type FilterRequest, planFilters } from "./links/filters";
import { type AppAttachment, type LinkPlan, planLinks } from "./links/plan";
import { hasMoved, patchText, presentBytes } from "./settings";
import { isFrozen, mapRecord, roleOf } from "./state/definitions";
import { house } from "./state/homes";
import { keptMaps } from "./state/keep";
import { StateLossError } from "./state/losses";
import { otherUsers } from "./state/others";
import { emptiedSlots, isProgramArray } from "./state/slots";
import { Transfer, valueShape } from "./state/transfer";
import { startOf, variablesOf } from "./state/variables";
import { ProgramWrites } from "./state/writes";
import { type AppStep, planned } from "./steps";
import {
  type AppRecord,
  FORMAT,
  type MapRecord,
  type Overwritten,
  type PreviousRecord,
  type Recipe,
  type UpgradeRecord,
} from "./store/record";
import type { Parts, Version } from "./store/version";

/** The version to come, whose maps are filled, and which nothing runs or pins yet. */
export interface Prepared {
  readonly record: AppRecord;
  readonly next: Parts;
  readonly carried: LinkPlan["carried"];
  /** Undefined if the running programs and maps stay. */
  readonly transfer: Transfer | undefined;
  readonly steps: AppStep[];
  /** The object's file. */
  readonly bytes: Uint8Array;
}

export interface PrepareOptions extends ResolvedOptions {
  readonly attach: readonly AppAttachment[];
  readonly discard: readonly string[];
  readonly reset: readonly string[];
  /** The variables of which only some bits take the object's value. */
  readonly patched?: ReadonlyMap<string, Buffer> | undefined;
  /** The variables that the caller itself has named for `reset`. */
  readonly named?: readonly string[] | undefined;
  /** For a rollback: what variables of `patched` take in place of the object's value. */
  readonly earlier?: ReadonlyMap<string, Buffer> | undefined;
  /** For a rollback. */
  readonly restored?: PreviousRecord | undefined;
  readonly signal: AbortSignal | undefined;
}

/** Does all that can be done unseen: loads, verifies, and copies the state. `owner` gets the handles. */
export async function prepare(
  spec: ObjectSpec,
  old: Version,
  options: PrepareOptions,
  owner: Resources,
): Promise<Prepared> {
  const { discard, reset, attach, restored } = options;
  const declared = spec.maps.map((map) => mapRecord(map, options.maps?.get(map.name)));
  const print = fingerprint(spec, declared, options, [
    ...new Set([...spec.origin.changes.set.map(({ name }) => name), ...(options.named ?? [])]),
  ]);
  const isSame = print === old.record.fingerprint && canGoOn(old);
  const next = isSame ? old : load(spec, declared, old, options, owner);
  const foreign = foreignPins(old, next, discard);
  if (isSame && foreign.losses.length > 0) throw new StateLossError(foreign.losses);
  refuseForeignLinks(old);
  const links = planLinks(old, next, attach, restored?.attachments);
  const requests = attach.filter((it): it is FilterRequest => it.target.kind === "tc");
  const tc = planFilters(
    old,
    next,
    attach.length > 0 ? requests : (restored?.filters ?? old.filters),
  );
  const transfer = isSame ? undefined : new Transfer(old, next, options);
  if (transfer) await refuseOtherUsers(old, transfer);
  const set = transfer ? settingsInPlace(spec, old, next, options) : [];
  const overwritten = overwrittenBy(spec, old, options);
  for (const it of isSame ? overwritten : [])
    if (hasMoved(Buffer.from(it.was, "base64"), it))
      options.onWarning?.(
        `${it.name} has been written since it was set, and keeps its present value; only an upgrade sets it`,
      );
  for (const { name, map, shape } of variablesOf(next)) {
    const mask = set.some((it) => it.name === name) && options.patched?.get(name);
    if (reset.includes(name)) continue;
    if (mask && options.earlier?.has(name))
      transfer?.say(map, `what the upgrade set in ${name} returns to its value before`);
    else if (mask) transfer?.say(map, patchText(name, shape, mask));
  }
  const steps = transfer
    ? [...programSteps(old, next), ...(await transfer.firstPass(options.signal, foreign.losses))]
    : missingPins(old);

  for (const warning of links.warnings) options.onWarning?.(warning);
  const { attachments, carried, dropped, displaced } = links;
  const converted = [...(transfer?.snapshots.keys() ?? [])];
  const previous =
    print === old.record.fingerprint ? old.record.previous : asPrevious(old, overwritten);
  const record = {
    format: FORMAT,
    object: isSame ? old.record.object : spec.name,
    fingerprint: print,
    btf: spec.btf?.bytes.toString("base64"),
    programs: next.programs,
    maps: next.maps,
    attachments,
    filters: tc.filters,
    upgrade: {
      ...{ discard, converted, dropped, displaced, isRollback: restored !== undefined },
      reset: [...reset, ...(transfer?.variables.misfits ?? [])],
      frozen: converted.filter((name) => isFrozen(old.map(name) as BpfMap)),
      set,
    },
    recipe: recipeOf(spec, options),
    previous: previous && withPresentNames(previous, old),
  };
  const linkSteps = links.steps.filter(({ action }) => action !== "keep");
  const all = [...foreign.steps, ...steps, ...linkSteps, ...tc.steps];
  return { record, next, carried, transfer, steps: all, bytes: spec.origin.bytes };
}

async function refuseOtherUsers(old: Version, transfer: Transfer): Promise<void> {
  const { losses } = transfer;
  const maps = transfer.replaced().filter((it) => !losses.allows(it));
  for (const [map, text] of await otherUsers(old, maps)) losses.add(map, text);
}

function settingsInPlace(
  spec: ObjectSpec,
  old: Version,
  next: Parts,
  { reset, patched, earlier }: PrepareOptions,
): NonNullable<UpgradeRecord["set"]> {
  const carried = new Set(variablesOf(old).map(({ name }) => name));
  return variablesOf(next)
    .filter(({ name, map }) => {
      const isInPlace = reset.includes(name) && old.maps.some(({ id }) => id === map.id);
      return !map.shared && (isInPlace || (patched?.has(name) && carried.has(name)));
    })
    .map(({ name }) => {
      const declared = findGlobal(spec, name);
      const bytes = (earlier?.get(name) ?? startOf(spec, declared.map.name, declared)).toString(
        "base64",
      );
      return { name, bytes, mask: patched?.get(name)?.toString("base64") };
    });
}

function overwrittenBy(
  spec: ObjectSpec,
  old: Version,
  { reset, patched, earlier }: PrepareOptions,
): Overwritten[] {
  return variablesOf(old).flatMap((it) => {
    const { name } = it;
    if (!reset.includes(name) && !patched?.has(name)) return [];
    const [was, declared] = [presentBytes(old, it), unlessRefused(() => findGlobal(spec, name))];
    if (!was || !declared) return [];
    const mask = patched?.get(name);
    const now = earlier?.get(name) ?? startOf(spec, declared.map.name, declared);
    return {
      name,
      was: was.toString("base64"),
      now: now.toString("base64"),
      mask: mask?.some((bits) => bits !== 0xff) ? mask.toString("base64") : undefined,
    };
  });
}

function recipeOf({ origin }: ObjectSpec, options: PrepareOptions): Recipe {
  const { bytes, ignoreUnknownFields, changes } = origin;
  const { type, only, coverage, kernelBtf, offloadDevice, xdpMetadataDevice, target } = options;
  const loader = definedMembers({
    ...{ type, only, coverage, offloadDevice, xdpMetadataDevice },
    kernelBtf: typeof kernelBtf === "string" ? resolve(kernelBtf) : undefined,
    target: target && { ...target, program: target.program.info().id },
  }) as Recipe["loader"];
  const source = createHash("sha256").update(bytes).digest("hex");
  return { source, ignoreUnknownFields, changes, loader };
}

/** Format 1 did not keep the object. */
function asPrevious(
  { record, filters, maps }: Version,
  overwritten: readonly Overwritten[],
): PreviousRecord | undefined {
  const { object, fingerprint, attachments, recipe } = record;
  const shared = maps.filter((it) => it.shared).map(({ name, id }) => ({ name, id }));
  const earlier = record.previous?.programs?.filter(({ id }) => isLoaded(id)) ?? [];
  const programs = [...record.programs, ...earlier].map(({ name, id }) => ({ name, id }));
  return (
    recipe && { object, fingerprint, attachments, recipe, filters, shared, programs, overwritten }
  );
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
  const housed = house(spec, declared, old);
  const kept = keptMaps(old, { maps: housed.maps, btf });
  const maps = new Map([...kept, ...housed.inherited, ...(options.maps ?? [])]);
  // These flags only restrict the handle of whoever creates a map, and that must fill it.
  const writable = housed.spec.maps.map((it) => ({
    ...it,
    flags: it.flags & ~(BPF_F_RDONLY | BPF_F_WRONLY),
  }));
  const writes = new ProgramWrites();
  const loaded = owner.add(
    loadObject(
      { ...housed.spec, maps: writable },
      { ...options, maps, pinRoot: false, onPlanned: writes.add },
    ),
  );
  const evidence = (map: MapRecord, index: number): Partial<MapRecord> => {
    const role = roleOf(map);
    // Through a map of maps, a program can write a map that it does not name.
    const isInner = declared.some(
      (it) => !isProgramArray(it) && it.slots.some(({ name }) => name === map.name),
    );
    const isConverted =
      old.exists && !maps.has(map.name) && (role === "variables" || role === "entries");
    return {
      isWritten: role === "variables" ? writes.reach(index) : undefined,
      writes:
        isConverted && !isInner
          ? writes.members(index, map.keySize, valueShape(map, spec))
          : undefined,
    };
  };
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
    maps: housed.maps.flatMap((it, index) => {
      // `only` may have left out a program that the object would put into a slot.
      const slots = it.slots.filter(({ name }) => !isProgramArray(it) || findProgram(name));
      const id = findMap(it.name)?.info().id;
      return id === undefined ? [] : { ...it, id, slots, ...evidence(it, index) };
    }),
    program: findProgram,
    map: findMap,
  };
}
