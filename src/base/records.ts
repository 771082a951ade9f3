import { FormatError } from "./errors";

/** The members of up to three records in order, without those that are undefined, as JSON would have them. */
export function definedMembers<A extends object, B = unknown, C = unknown>(
  ...parts: [A, B?, C?]
): A & B & C {
  const defined: Record<string, unknown> = {};
  for (const part of parts as Record<string, unknown>[]) {
    for (const name in part) if (part[name] !== undefined) defined[name] = part[name];
  }
  return defined as A & B & C;
}

/** Sorts items into lists by a key, keeping their order. Node 20 has no `Map.groupBy`. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** The entry of a table under a name that a caller of the library gave. `what` is such as `an XDP mode`. */
export function entryNamed<T>(table: Readonly<Record<string, T>>, name: string, what: string): T {
  if (Object.hasOwn(table, name)) return table[name] as T;
  throw new FormatError(`'${name}' is not ${what}`);
}

/** The last item that `holds` for, in a list where all such come first. */
export function lastUpTo<T>(items: readonly T[], holds: (item: T) => boolean): T | undefined {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (holds(items[middle] as T)) low = middle + 1;
    else high = middle;
  }
  return items[low - 1];
}

/** Calls `find` when its result is first wanted. */
export function once<T>(find: () => T): () => T {
  let found: [T] | undefined;
  return () => {
    found ??= [find()];
    return found[0];
  };
}
