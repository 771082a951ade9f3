// Reading a large hash is mostly the kernel waiting for memory, so several threads do it at once.
// The token for the next batch is in practice a bucket's number, so later ones can be guessed. It is
// opaque by contract, though: a guessed batch is used only if its first keys are found, in order, in
// the batch before it. Otherwise the walk goes on from the kernel's own token.
import { batchCallAsync } from "../sys/map-elements";
import { BPF_MAP_LOOKUP_BATCH } from "../uapi/bpf";
import { EntryBatch } from "./entry-batch";
import type { BpfMap } from "./map";
import { BucketWalk } from "./map-buckets";

/** As many as Node has worker threads. */
const MOST_GUESSES = 4;
/** More keys than a bucket holds, since an update moves its entry within the bucket. */
const SEAM_KEYS = 32;
/** In smaller batches the overlap would be too much of the work. */
const LEAST_CAPACITY = 512;

/** A batch, and the walk that stands at its end. */
interface Stretch {
  readonly batch: EntryBatch;
  readonly walk: BucketWalk;
  readonly start: number;
}

/** `readBuckets`, with the kernel filling the next batches while the caller works on this one. */
export async function* readBucketsAhead(map: BpfMap): AsyncGenerator<EntryBatch, boolean> {
  const reader = new StretchReader(map);
  const guesses = new Guesses(reader);
  try {
    let stretch = await reader.read(undefined);
    while (stretch.walk.unfinished) {
      const next = (await guesses.continuing(stretch)) ?? reader.read(stretch.walk.position);
      if (stretch.batch.count > 0) yield stretch.batch;
      reader.recycle(stretch);
      stretch = await next;
    }
    if (stretch.batch.count > 0) yield stretch.batch;
    return stretch.walk.state === "ended";
  } finally {
    // The caller may close the map next.
    await reader.idle();
  }
}

class StretchReader {
  private readonly spare: EntryBatch[] = [];
  private readonly running = new Set<Promise<Stretch>>();

  constructor(private readonly map: BpfMap) {}

  read(position: number | undefined): Promise<Stretch> {
    const reading = this.fill(position);
    const forget = (): boolean => this.running.delete(reading);
    this.running.add(reading);
    // A failure is met where the result is awaited, and must not count as unhandled until then.
    reading.then(forget, forget);
    return reading;
  }

  recycle({ batch }: Stretch): void {
    this.spare.push(batch);
  }

  async idle(): Promise<void> {
    await Promise.allSettled(this.running);
  }

  private async fill(position: number | undefined): Promise<Stretch> {
    const { fd, layout } = this.map;
    const walk = new BucketWalk(position);
    let batch = this.spare.pop() ?? new EntryBatch(layout);
    batch.count = 0;
    while (batch.count === 0 && walk.unfinished) {
      const outcome = await batchCallAsync(BPF_MAP_LOOKUP_BATCH, fd, walk.request(batch));
      batch = walk.accept(batch, outcome);
    }
    return { batch, walk, start: position ?? 0 };
  }
}

/** Batches that are read from guessed tokens, each meant to start just before the last one ends. */
class Guesses {
  private readonly queue: { start: number; stretch: Promise<Stretch> }[] = [];
  private entriesSeen = 0;
  private bucketsSeen = 0;

  constructor(private readonly reader: StretchReader) {}

  /** Gives a stretch that starts within `current`, which is then cut short to meet it. */
  async continuing(current: Stretch): Promise<Stretch | undefined> {
    if (current.batch.capacity < LEAST_CAPACITY) return undefined;
    const end = current.walk.position;
    const stride = this.strideAfter(current);
    for (;;) {
      const [guess] = this.queue;
      if (guess && guess.start >= end) return undefined;
      this.queue.shift();
      this.refill(guess?.start ?? end, stride);
      if (!guess) return undefined;
      const next = await guess.stretch.catch(() => undefined);
      if (!next) return undefined;
      if (cutAtSeam(current.batch, next.batch)) return next;
      this.reader.recycle(next);
    }
  }

  /** The buckets that a batch nearly always gets past, by enough for a seam. */
  private strideAfter({ batch, walk, start }: Stretch): number {
    this.entriesSeen += batch.count;
    this.bucketsSeen += walk.position - start;
    const threeDeviations = 3 * Math.sqrt(batch.capacity);
    const entries = batch.capacity - SEAM_KEYS - threeDeviations;
    return Math.floor((entries * this.bucketsSeen) / this.entriesSeen);
  }

  private refill(from: number, stride: number): void {
    while (this.queue.length < MOST_GUESSES) {
      const start = (this.queue.at(-1)?.start ?? from) + stride;
      if (!(stride > 0 && start < 2 ** 32)) return;
      this.queue.push({ start, stretch: this.reader.read(start) });
    }
  }
}

/** Ends `batch` where the first keys of `next` stand in it, and tells whether they do. */
export function cutAtSeam(batch: EntryBatch, next: EntryBatch): boolean {
  if (next.count < SEAM_KEYS) return false;
  const index = batch.keys().lastIndexOf(next.keys(0, SEAM_KEYS)) / batch.layout.keySize;
  if (index < 0 || !Number.isInteger(index)) return false;
  batch.count = index;
  return true;
}
