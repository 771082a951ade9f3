// What a register or a place on the stack can hold, as far as the verifier knows it.

import type { FlowState } from "../insn/data-flow";

/** A number; a place in a constant map, or any in the table that lies there; one on the stack or in the context; a word that was read from there; or an address that is not 0. */
export type Value =
  | bigint
  | { readonly is: "constants" | "table"; readonly map: number; readonly offset: number }
  | {
      readonly is: "stack" | "context" | "argument" | "address";
      readonly offset: number;
      readonly map?: undefined;
    };

/** Registers by their numbers, and the stack by negative ones. */
export type State = FlowState<readonly Value[]>;

export const MOST_VALUES = 8;

export function isOn(place: "stack", it: Value | undefined): it is Exclude<Value, bigint> {
  return typeof it === "object" && it.is === place;
}

export const isTable = (it: Value): boolean => typeof it === "object" && it.is === "table";

/** What stands for places in one constant map that are too many to follow, as those of a loop over an array are. */
export function tableOf([first, ...rest]: readonly Value[]): Value | undefined {
  if (typeof first !== "object" || first.map === undefined) return undefined;
  const isAlike = rest.every((it) => typeof it === "object" && it.map === first.map);
  return isAlike ? { ...first, is: "table" } : undefined;
}

export function known(
  values: readonly (Value | undefined)[] | undefined,
): readonly Value[] | undefined {
  return values?.includes(undefined) ? undefined : union([], values as Value[] | undefined);
}

export function union(
  first: readonly Value[] | undefined,
  second: readonly Value[] | undefined,
): readonly Value[] | undefined {
  if (!first || !second) return undefined;
  const isSame = (a: Value, b: Value): boolean =>
    a === b ||
    (typeof a === "object" &&
      typeof b === "object" &&
      a.is === b.is &&
      a.offset === b.offset &&
      a.map === b.map);

  const all = [...first];
  for (const it of second) if (!all.some((other) => isSame(it, other))) all.push(it);
  if (all.length <= (all.some(isTable) ? 1 : MOST_VALUES)) return all;
  const table = tableOf(all);
  return table === undefined ? undefined : [table];
}
