import { groupBy } from "../../base/records";
import type { Machine, MachineMap, ObjectReference } from "../model";
import { ReferenceGraph } from "../references";
import { settingsChange } from "./hook-settings";
import { type ObjectPlace, type PlacedObject, placedObjects } from "./places";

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
  const [oldGraph, newGraph] = [new ReferenceGraph(before), new ReferenceGraph(after)];
  const [removed, loaded] = [new Set(placedObjects(oldGraph)), new Set(placedObjects(newGraph))];
  const isOneBoot = before.bootId !== "" && before.bootId === after.bootId;
  // An object that has stayed is itself, wherever it has moved to.
  const identity = isOneBoot ? [(it: PlacedObject) => [`${it.id}`]] : [];
  const pairs = [...identity, ...LIKENESSES].flatMap((keysOf) =>
    takePairs(removed, loaded, keysOf),
  );

  const changes = pairs.map((pair) => [
    ...replacement(pair),
    ...moves(pair),
    ...(pair[0].kind === "map" ? mapChanges(pair, oldGraph, newGraph) : hookChanges(pair)),
  ]);
  const differences = [
    ...Array.from(removed, (it) => difference("removed", it, whereabouts(it))),
    ...Array.from(loaded, (it) => difference("loaded", it, whereabouts(it))),
    ...changes.flat(),
  ];
  const reloads = pairs.filter(([old, now], at) => old.id !== now.id && changes[at]?.length === 0);
  return { differences, reloaded: isOneBoot ? reloads.length : 0 };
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

function moves([old, now]: Pair): Difference[] {
  const only = (here: PlacedObject, there: PlacedObject): ObjectPlace[] => {
    const others = new Set(everywhere(there));
    return here.places.filter(({ kind, key }) => kind !== "user" && !others.has(key));
  };
  return [
    ...only(old, now).map(({ kind, text }) =>
      kind === "hook"
        ? difference("detached", now, `from ${text}`)
        : difference("changed", now, `no longer ${PHRASES[kind]} ${text}`),
    ),
    ...only(now, old).map(({ kind, text }) =>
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

function mapChanges([old, now]: Pair, before: ReferenceGraph, after: ReferenceGraph): Difference[] {
  const [was, is] = [before.maps.get(old.id), after.maps.get(now.id)] as [MachineMap, MachineMap];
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
