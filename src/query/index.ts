// Maps as people read them, in the kernel or in a file: searched, sorted, compared and watched.

export type { EntryChange } from "./changes";
export { type DeleteOptions, type DeleteOutcome, deleteWhere } from "./delete";
export { type DiffOptions, diffMaps } from "./diff";
export type { Step } from "./steps";
export { type EntryQuery, MapView, type ReadableEntry } from "./view";
export { MapWatcher, type WatchSample } from "./watch";
