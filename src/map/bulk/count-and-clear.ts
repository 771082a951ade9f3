import { ifPossible, TsbpfError, unlessErrno } from "../../base/errors";
import { Host } from "../../host/host";
import { systemError } from "../../sys/syscall";
import {
  BPF_MAP_DELETE_BATCH,
  BPF_MAP_TYPE_QUEUE,
  BPF_MAP_TYPE_SOCKMAP,
  BPF_MAP_TYPE_STACK,
} from "../../uapi/bpf";
import { EINVAL, ENOENT } from "../../uapi/errno";
import type { BpfMap } from "../map";
import { queueLengths } from "../queue-lengths";
import { mapTypeName } from "../traits";
import type { EntryBatch } from "./entry-batch";
import { readBatches, requireListable } from "./read";
import { handledAtOnce, type ProgressListener, writeBatches } from "./write";

/**
 * The number of entries. In an array of programs, maps or the like, empty slots do not count.
 * @throws TsbpfError for a type of map that cannot be listed.
 * @kernel Linux 4.15; batch calls are used from 5.6 on
 */
export function countEntries(map: BpfMap, progress?: ProgressListener): number {
  const { keys, values } = map.traits;
  if (keys === "slots" && values === "data") return map.info().max_entries;
  let total = 0;
  for (const { count, errors } of readBatches(map)) {
    total += count;
    for (const errno of keys === "slots" ? errors.subarray(0, count) : []) {
      if (errno === ENOENT) total--;
      else if (errno !== 0) {
        const cause = systemError("BPF_MAP_LOOKUP_ELEM", errno);
        const type = mapTypeName(map.info().type);
        throw new TsbpfError(`the kernel does not tell which slots of this ${type} are in use`, {
          cause,
        });
      }
    }
    progress?.(total);
  }
  return total;
}

/**
 * Deletes every entry, or zeroes the values of a map whose entries cannot be deleted.
 * @throws TsbpfError for a type of map that cannot be listed.
 * @throws SystemError or PartialWriteError if the kernel refuses a change.
 * @kernel Linux 4.15; batch calls are used from 5.6 on
 */
export function clearMap(map: BpfMap, progress?: ProgressListener): void {
  const { max_entries } = map.info();
  if (isQueue(map)) {
    // The bound ends this even while a program keeps pushing.
    for (let taken = 1; taken <= max_entries && map.take(); taken++) progress?.(taken);
    return;
  }
  requireClearable(map);
  if (map.traits.fixed) writeBatches(map, zeroed(readBatches(map)), progress);
  else deleteAll(map, progress);
}

/**
 * What `clearMap` would do. The count is undefined where the kernel does not tell it.
 * @throws TsbpfError as `clearMap` does.
 * @kernel Linux 4.15
 */
export function planClear(map: BpfMap): { action: "delete" | "zero"; entries: number | undefined } {
  const { id } = map.info();
  using host = new Host();
  if (isQueue(map))
    return { action: "delete", entries: ifPossible(() => host.get(queueLengths).get(id)) };
  requireClearable(map);
  const isHidden =
    map.traits.keys === "slots" &&
    map.traits.values !== "data" &&
    !["programs", "maps"].includes(map.traits.values);
  return {
    action: map.traits.fixed ? "zero" : "delete",
    entries: isHidden ? undefined : countEntries(map),
  };
}

function isQueue(map: BpfMap): boolean {
  return [BPF_MAP_TYPE_QUEUE, BPF_MAP_TYPE_STACK].includes(map.info().type);
}

function requireClearable(map: BpfMap): void {
  requireListable(map);
  if (map.traits.fixed && map.traits.values !== "data")
    throw new TsbpfError(`the values of ${mapTypeName(map.info().type)} maps are the kernel's own`);
}

function* zeroed(batches: Iterable<EntryBatch>): Generator<EntryBatch> {
  for (const batch of batches) {
    batch.values().fill(0);
    yield batch;
  }
}

function deleteAll(map: BpfMap, progress?: ProgressListener): void {
  let total = 0;
  for (const batch of readBatches(map)) {
    deleteBatch(map, batch);
    total += batch.count;
    progress?.(total);
  }
}

/** Gives the number of the batch's keys that were still there. */
export function deleteBatch(map: BpfMap, batch: EntryBatch): number {
  // A sockmap's word for an empty slot.
  const absent = map.info().type === BPF_MAP_TYPE_SOCKMAP ? [EINVAL] : [];
  let deleted = handledAtOnce(BPF_MAP_DELETE_BATCH, map, batch);
  for (let i = deleted; i < batch.count; i++) {
    if (batch.errors[i] !== ENOENT && unlessErrno(absent, () => map.delete(batch.key(i))))
      deleted++;
  }
  return deleted;
}
