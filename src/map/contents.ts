import { requireRoom, type Shape, shapeOf } from "../btf/value/shape";
import type { EntryLayout } from "./layout";
import type { MapTraits } from "./traits";
import type { MapTypes } from "./types";

/** What a map in the kernel and a saved one both tell of themselves. */
export interface MapContents {
  info(): { readonly type: number; readonly name: string; readonly max_entries: number };
  readonly layout: EntryLayout;
  readonly traits: MapTraits;
}

/** The layout of a map's entries, with their types where those are known. */
export interface EntryShapes {
  readonly layout: EntryLayout;
  readonly key: Shape | undefined;
  readonly value: Shape | undefined;
}

export function entryShapes(layout: EntryLayout, types: MapTypes | undefined): EntryShapes {
  const key = types?.key ? shapeOf(types.btf, types.key) : undefined;
  const value = types && shapeOf(types.btf, types.value);
  if (key) requireRoom(key, layout.keySize);
  if (value) requireRoom(value, layout.valueSize);
  return { layout, key, value };
}
