import { groupBy } from "../../base/records";
import {
  keyOf,
  type Machine,
  type MachineMap,
  mapWith,
  type ObjectReference,
  programWith,
} from "../model";
import { ReferenceGraph } from "../references";
import { settingsChange } from "./hook-settings";
import { hookMark, type Mark, type PlacedObject, placedObjects } from "./places";

/** A record of `-j diff`. The id is the later one, unless the object was removed. */
export type Difference = ObjectReference & {
  readonly change: "loaded" | "removed" | "replaced" | "attached" | "detached" | "changed";
  readonly name: string;
  /** The id of the object that it replaced. */
  readonly old_id?: number | undefined;
  /** Where, or how. */
  readonly detail: string;
};

export interface MachineDiff {
  readonly differences: readonly Difference[];
  /** How many objects of one boot have a new id, and differ in nothing else that is compared. */
  readonly reloaded: number;
}

type Pair = readonly [before: PlacedObject, after: PlacedObject];

interface Sides {
  readonly before: ReferenceGraph;
  readonly after: ReferenceGraph;
  /** What each earlier object has become, by its key. */
  readonly successors: ReadonlyMap<string, PlacedObject>;
}

const everywhere = (it: PlacedObject): string[] => it.places.map(({ key }) => key);
const positions = (it: PlacedObject): string[] =>
  it.places.map(({ key, settings = [] }) => `${key} ${settings.map((at) => at.position).sort()}`);
/** One process holds many objects, so it does not tell which took the place of which. */
const exactPlaces = (it: PlacedObject): string[] =>
  it.places.flatMap(({ kind, key }) => (kind === "holder" ? [] : key));

/** Ways to recognise an object, the surest first. Objects that share a key are a pair. */
const LIKENESSES: readonly ((it: PlacedObject) => string[])[] = [
  (it) => [`${it.name} ${it.form} ${positions(it).sort()}`],
  (it) => [`${it.name} ${it.form} ${everywhere(it).sort()}`],
  (it) => exactPlaces(it).map((key) => `${it.name} ${it.form} ${key}`),
  (it) => exactPlaces(it).map((key) => `${it.name} ${key}`),
  exactPlaces,
  (it) => everywhere(it).map((key) => `${it.name} ${key}`),
];

/**
 * What was loaded, removed, attached, replaced or changed from one reading of a machine to another,
 * or from one machine to another. Objects are matched by their hooks, pins, slots and users.
 * @throws Nothing.
 * @kernel none
 */
export function diffMachines(before: Machine, after: Machine): MachineDiff {
  const { differences, reloaded } = compareMachines(before, after);
  return { differences, reloaded };
}

/** Also gives the maps that were found on both sides. */
export function compareMachines(
  before: Machine,
  after: Machine,
): MachineDiff & { maps: (readonly [MachineMap, MachineMap])[] } {
  const [oldGraph, newGraph] = [new ReferenceGraph(before), new ReferenceGraph(after)];
  const [removed, loaded] = [new Set(placedObjects(oldGraph)), new Set(placedObjects(newGraph))];
  const isOneBoot = before.bootId !== "" && before.bootId === after.bootId;
  // An object that has stayed is itself, wherever it has moved to.
  const identity = isOneBoot ? [(it: PlacedObject) => [`${it.id}`]] : [];
  const pairs = [...identity, ...LIKENESSES].flatMap((keysOf) =>
    takePairs(removed, loaded, keysOf),
  );

  const successors = new Map(pairs.map(([old, now]) => [keyOf(old), now]));
  const sides = { before: oldGraph, after: newGraph, successors };
  const changes = pairs.map((pair) => [
    ...replacement(pair),
    ...moves(pair, isOneBoot),
    ...(pair[0].kind === "map"
      ? mapChanges(pair, sides)
      : [...hookChanges(pair), ...otherMaps(pair, sides)]),
  ]);
  const differences = [
    ...Array.from(removed, (it) => difference("removed", it, whereabouts(it))),
    ...Array.from(loaded, (it) => difference("loaded", it, whereabouts(it))),
    ...changes.flat(),
    ...otherOrders(sides),
  ];
  const reloads = pairs.filter(([old, now], at) => old.id !== now.id && changes[at]?.length === 0);
  const maps = pairs.filter(([{ kind }]) => kind === "map").map((pair) => mapsOf(pair, sides));
  return { differences, reloaded: isOneBoot ? reloads.length : 0, maps };
}

/** Takes the pairs out of the two sets. */
function takePairs(
  before: Set<PlacedObject>,
  after: Set<PlacedObject>,
  keysOf: (it: PlacedObject) => string[],
): Pair[] {
  const keyed = (it: PlacedObject): string[] => keysOf(it).map((key) => `${it.kind} ${key}`);
  const waiting = groupBy(
    [...before].reverse().flatMap((object) => keyed(object).map((key) => ({ key, object }))),
    ({ key }) => key,
  );
  const take = (key: string): PlacedObject | undefined => {
    for (let next = waiting.get(key)?.pop(); next; next = waiting.get(key)?.pop()) {
      if (before.delete(next.object)) return next.object;
    }
    return undefined;
  };
  const pairs: Pair[] = [];
  for (const object of after) {
    for (const key of keyed(object)) {
      const old = take(key);
      if (!old) continue;
      pairs.push([old, object]);
      after.delete(object);
      break;
    }
  }
  return pairs;
}

function difference(
  change: Difference["change"],
  { kind, id, name }: PlacedObject,
  detail: string,
): Difference {
  return { change, kind, id, name, detail };
}

const PHRASES = { hook: "on", pin: "pinned at", holder: "held by", user: "used by" };

function whereabouts({ type, places }: PlacedObject): string {
  return [type, ...new Set(places.map(({ kind, text }) => `${PHRASES[kind]} ${text}`))].join(", ");
}

function replacement([old, now]: Pair): Difference[] {
  if (old.form === now.form && old.name === now.name) return [];
  const where = now.places.filter(({ kind }) => kind !== "holder").slice(0, 1);
  const at = where.map(({ kind, text }) => `${PHRASES[kind]} ${text}: `).join("");
  const detail = `${at}was ${old.name} (${old.form}), is ${now.name} (${now.form})`;
  return [{ ...difference("replaced", now, detail), old_id: old.id }];
}

function moves([old, now]: Pair, isOneBoot: boolean): Difference[] {
  const only = (here: PlacedObject, there: PlacedObject): Mark[] => {
    const others = new Set(everywhere(there));
    return here.places.filter(({ kind, key }) => kind !== "user" && !others.has(key));
  };
  const [left, reached] = [new Set(only(old, now)), new Set(only(now, old))];
  const renamed = [...left].flatMap((was) => {
    const is = isOneBoot && was.site && [...reached].find(({ site }) => site === was.site);
    if (!is) return [];
    left.delete(was);
    reached.delete(is);
    return difference("changed", now, `its place was called ${was.text}, and is ${is.text}`);
  });
  return [
    ...renamed,
    ...[...left].map(({ kind, text }) =>
      kind === "hook"
        ? difference("detached", now, `from ${text}`)
        : difference("changed", now, `no longer ${PHRASES[kind]} ${text}`),
    ),
    ...[...reached].map(({ kind, text }) =>
      kind === "hook"
        ? difference("attached", now, `to ${text}`)
        : difference("changed", now, `now ${PHRASES[kind]} ${text}`),
    ),
  ];
}

function hookChanges([old, now]: Pair): Difference[] {
  const earlier = new Map(old.places.map(({ key, settings }) => [key, settings]));
  return now.places.flatMap(({ key, text, settings = [] }) => {
    const before = earlier.get(key);
    const change = before && settingsChange(before, settings);
    return change ? difference("changed", now, `on ${text}: ${change}`) : [];
  });
}

/** A map that has come or gone has a line of its own, which names its users. */
function otherMaps([old, now]: Pair, { before, after, successors }: Sides): Difference[] {
  const was = (before.programs.get(old.id)?.mapIds ?? []).flatMap(
    (id) => successors.get(keyOf(mapWith(id)))?.id ?? [],
  );
  const is = after.programs.get(now.id)?.mapIds ?? [];
  const label = (id: number): string => after.label(mapWith(id));
  const dropped = was.filter((id) => !is.includes(id));
  const added = is.filter((id) => !was.includes(id));
  const isKnown = (id: number): boolean =>
    [...successors.values()].some((it) => it.kind === "map" && it.id === id);
  if (old.name !== now.name || (dropped.length === 0 && !added.some(isKnown))) return [];
  const parts = [
    ...(added.length > 0 ? [`now uses ${added.map(label).join(", ")}`] : []),
    ...(dropped.length > 0 ? [`no longer uses ${dropped.map(label).join(", ")}`] : []),
  ];
  return [difference("changed", now, parts.join(", and "))];
}

/** The hooks on which the programs that both sides have there run in another order. */
function otherOrders({ before, after, successors }: Sides): Difference[] {
  const byHook = (graph: ReferenceGraph) =>
    groupBy(
      graph.machine.attachments.filter(({ process, hook }) => !process && hook.kind !== "xdp"),
      ({ hook }) => hookMark(graph, hook).key,
    );
  const earlier = byHook(before);
  return [...byHook(after)].flatMap(([key, attachments]) => {
    const kept = new Set(
      (earlier.get(key) ?? []).flatMap(
        (it) => successors.get(keyOf(programWith(it.programId))) ?? [],
      ),
    );
    const ids = [...new Set(attachments.map(({ programId }) => programId))];
    const was = [...kept].filter(({ id }) => ids.includes(id));
    const is = [...was].sort((a, b) => ids.indexOf(a.id) - ids.indexOf(b.id));
    const [moved, hook] = [is.find((it, index) => it !== was[index]), attachments[0]?.hook];
    if (!moved || !hook) return [];
    const areApart = new Set(was.map(({ name }) => name)).size === was.length;
    const names = (all: PlacedObject[]): string =>
      all.map(({ name, id }) => (areApart ? name || id : `${name}(${id})`)).join(", ");
    return difference(
      "changed",
      moved,
      `on ${after.hookText(hook)}: the order was ${names(was)}, and is ${names(is)}`,
    );
  });
}

function mapsOf([old, now]: Pair, { before, after }: Sides): [MachineMap, MachineMap] {
  return [before.maps.get(old.id), after.maps.get(now.id)] as [MachineMap, MachineMap];
}

function mapChanges(pair: Pair, sides: Sides): Difference[] {
  const [[was, is], [, now]] = [mapsOf(pair, sides), pair];
  const details: string[] = [];
  if (was.frozen !== is.frozen) details.push(is.frozen ? "now frozen" : "no longer frozen");
  if (was.constantsHash && is.constantsHash && was.constantsHash !== is.constantsHash)
    details.push("its constants have other values");
  // What comes into the slots of a map is told of the program or map that does.
  const isCounted =
    was.entries !== undefined && is.entries !== undefined && is.type !== "prog_array";
  if (isCounted && was.entries !== is.entries)
    details.push(`entries ${was.entries} -> ${is.entries}`);
  return details.map((detail) => difference("changed", now, detail));
}
