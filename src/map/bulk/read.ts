import { SystemError, TsbpfError } from "../../base/errors";
import { checkedBpf } from "../../sys/bpf";
import { batchCall, preparedElementCall } from "../../sys/map-elements";
import { BPF_MAP_GET_NEXT_KEY, BPF_MAP_LOOKUP_BATCH, BPF_MAP_LOOKUP_ELEM } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import type { BpfMap } from "../map";
import { mapTypeName } from "../traits";
import { readBuckets, readBucketsAhead } from "./buckets";
import { EntryBatch, usualCapacity } from "./entry-batch";
import { seenKeys } from "./key-order";

const SINGLE_CALLS_A_RUN = 256;
const TRAIL_KEYS_A_RUN = 16;
const LONGEST_TRAIL = 4096;
const MAX_RESTARTS = 100_000;

const WHY_UNLISTED: Readonly<Record<string, string>> = {
  ringbuf: "a ring buffer has records, not entries; read them with 'map event_pipe'",
  user_ringbuf: "only BPF programs read a user ring buffer; 'map event_pipe' reads a ringbuf",
  queue: "a queue shows only its first value; read it with 'map peek' or 'map dequeue'",
  stack: "a stack shows only its top value; read it with 'map peek' or 'map pop'",
  bloom_filter: "a bloom filter does not keep its values",
};

export interface ReadOptions {
  /** False avoids the kernel's batch calls. The entries and their order are the same. */
  readonly batchCalls?: boolean;
}

/** Fills a batch with the entries after `cursor`, and tells whether the map ends with them. */
type Run = (batch: EntryBatch, cursor: Buffer | undefined) => boolean;

/** Refuses a map whose entries the kernel does not list. The cause is the kernel's own refusal. */
export function requireListable(map: BpfMap): void {
  if (map.traits.keys !== "none") return;
  try {
    map.nextKey();
  } catch (cause) {
    if (!(cause instanceof SystemError)) throw cause;
    const type = mapTypeName(map.info().type);
    const why = WHY_UNLISTED[type] ?? `the kernel does not list the entries of ${type} maps`;
    throw new TsbpfError(why, { cause });
  }
}

/**
 * Every entry of a map, in the kernel's order. An entry that stays in the map throughout comes
 * exactly once, whatever else changes. A batch is lent: its memory is used again for the next.
 */
export function* readBatches(
  map: BpfMap,
  { batchCalls = true }: ReadOptions = {},
): Generator<EntryBatch> {
  requireListable(map);
  const { keys, values } = map.traits;
  if (keys === "buckets" && batchCalls && (yield* readBuckets(map))) return;
  const inBatches = batchCalls && values === "data" && (keys === "slots" || keys === "trie");
  const run = inBatches ? batchRun(map) : singleCallRun(map);
  const capacity = Math.min(usualCapacity(map.layout), map.info().max_entries || Infinity);
  const batch = new EntryBatch(map.layout, capacity);
  yield* keys === "slots" ? walkSlots(batch, run) : walkChanging(map, batch, run);
}

/** `readBatches`, but a worker thread reads a large hash's next batch while this one is used. */
export async function* readBatchesAhead(map: BpfMap): AsyncGenerator<EntryBatch> {
  const isLargeHash =
    map.traits.keys === "buckets" && map.info().max_entries > usualCapacity(map.layout);
  if (!isLargeHash || !(yield* readBucketsAhead(map))) yield* readBatches(map);
}

function batchRun(map: BpfMap): Run {
  const singly = singleCallRun(map);
  const out_batch = Buffer.alloc(map.layout.keySize);
  return (batch, cursor) => {
    const { result, count } = batchCall(BPF_MAP_LOOKUP_BATCH, map.fd, {
      in_batch: cursor,
      out_batch,
      keys: batch.bytes,
      values: batch.values(0, batch.capacity),
      count: batch.capacity,
      elem_flags: map.lockFlag,
    });
    // Besides kernels without the call, some give up with EINTR when entries vanish under it.
    if (result < 0 && result !== -ENOENT) return singly(batch, cursor);
    batch.count = count;
    batch.errors.fill(0);
    return result === -ENOENT;
  };
}

function singleCallRun(map: BpfMap): Run {
  const key = Buffer.alloc(map.layout.keySize);
  const value = Buffer.alloc(map.layout.valueLength);
  const first = preparedElementCall(BPF_MAP_GET_NEXT_KEY, map.fd, undefined, key);
  const next = preparedElementCall(BPF_MAP_GET_NEXT_KEY, map.fd, key, key);
  const lookUp = preparedElementCall(BPF_MAP_LOOKUP_ELEM, map.fd, key, value, map.lockFlag);
  const hasEmptySlots = map.traits.keys === "slots";
  return (batch, cursor) => {
    const most = Math.min(batch.capacity, SINGLE_CALLS_A_RUN);
    if (cursor) key.set(cursor);
    batch.count = 0;
    for (let step = cursor ? next : first; batch.count < most; step = next) {
      const result = step();
      if (result === -ENOENT) return true;
      checkedBpf(BPF_MAP_GET_NEXT_KEY, result);
      const errno = -lookUp();
      // The entry has just been deleted, so the walk must go on from an earlier key.
      if (errno === ENOENT && !hasEmptySlots) break;
      batch.bytes.set(key, batch.keyOffset(batch.count));
      batch.bytes.set(value, batch.valueOffset(batch.count));
      batch.errors[batch.count++] = errno;
    }
    return false;
  };
}

function* walkSlots(batch: EntryBatch, run: Run): Generator<EntryBatch> {
  for (let cursor: Buffer | undefined, ended = false; !ended; ) {
    ended = run(batch, cursor);
    if (batch.count === 0) return;
    cursor = Buffer.from(batch.key(batch.count - 1));
    yield batch;
  }
}

/**
 * Asked for the key after one that has been deleted, the kernel starts again from the first. So this
 * keeps a trail of recent keys to fall back on, and hands out no key twice.
 */
function* walkChanging(map: BpfMap, batch: EntryBatch, run: Run): Generator<EntryBatch> {
  const seen = seenKeys(map.traits.keys);
  const trail: Buffer[] = [];
  for (let restarts = 0; restarts < MAX_RESTARTS; ) {
    const ended = run(batch, trail.at(-1));
    const { count } = batch;
    let start = 0;
    while (start < count && !seen.isNew(batch.key(start))) start++;
    const first = start > 0 && trail.length > 0 ? map.nextKey() : undefined;
    if (first?.equals(batch.key(0))) {
      do trail.pop();
      while (trail.length > 0 && map.nextKey(trail.at(-1))?.equals(first));
      restarts++;
      continue;
    }
    let end = start;
    for (; end < count; end++) {
      const key = batch.key(end);
      if (!seen.isNew(key)) break;
      seen.add(key);
    }
    for (let i = Math.max(0, end - TRAIL_KEYS_A_RUN); i < end; i++) {
      trail.push(Buffer.from(batch.key(i)));
    }
    trail.splice(0, trail.length - LONGEST_TRAIL);
    batch.keep(start, end);
    if (batch.count > 0) yield batch;
    if (ended && end === count) return;
    if (end < count || start === end) restarts++;
  }
  throw new TsbpfError("the map's entries are deleted faster than they can be listed");
}

/**
 * Every key with its value, as bytes. Slots that are empty or cannot be read are left out.
 * @throws TsbpfError for a type of map that cannot be listed.
 * @kernel Linux 4.15; batch calls are used from 5.6 on
 */
export function* mapEntries(map: BpfMap): Generator<[key: Buffer, value: Buffer]> {
  for (const batch of readBatches(map)) {
    for (let i = 0; i < batch.count; i++) {
      if (batch.errors[i] === 0) yield [Buffer.from(batch.key(i)), Buffer.from(batch.value(i))];
    }
  }
}
