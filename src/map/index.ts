// BpfMap, typed access, bulk reads and writes, saved files, and the ring and perf readers.

export { clearMap, countEntries, planClear } from "./bulk/count-and-clear";
export { EntryBatch } from "./bulk/entry-batch";
export { EvictionError } from "./bulk/lru-write";
export { type MapUpdater, preparedUpdate } from "./bulk/prepared-update";
export { mapEntries, readBatches, readBatchesAhead, requireListable } from "./bulk/read";
export { isVacant, selectEntries } from "./bulk/select";
export { PartialWriteError, type ProgressListener } from "./bulk/write";
export { entryShapes, type MapContents } from "./contents";
export type { MapOptions } from "./create";
export { type MapDescription, type MapHeader, type MapInfo, mapHeader } from "./describe";
export { EntryEncoder } from "./entry-encoder";
export { EntryForms, type MapViewOptions, membersOfEntry } from "./entry-forms";
export {
  type PerfBufferOptions,
  PerfBufferReader,
  type PerfEvent,
  type PerfSample,
  type PerfSlot,
} from "./events/perf-buffer";
export { RecordBatch, RingBufferReader } from "./events/ring-buffer";
export { UserRingBufferWriter } from "./events/user-ring-buffer";
export type { EntryLayout } from "./layout";
export { BpfMap, type MapAccess, type MapKey, NO_KEY, type UpdateMode } from "./map";
export { type Estimated, totalMemory } from "./memory";
export { patchEntry, type ValuePatch } from "./patch";
export { type RestoreOptions, restoreMap } from "./saved/restore";
export { requireSaveable, type SaveOptions, saveMap } from "./saved/save";
export { SavedMap, type SavedMapInfo } from "./saved/saved-map";
export type { MapTraits } from "./traits";
export { type Patch, TypedMap } from "./typed";
export { type MapTypes, mapTypes, requireSizes } from "./types";
