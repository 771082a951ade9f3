// An LRU map evicts before it is full. Each CPU takes free entries from the common list up to 128 at
// a time, and evicts to make up the number; with BPF_F_NO_COMMON_LRU each has a fixed share instead.

import { TsbpfError } from "../../base/errors";
import { onlineCpus } from "../../host/kernel/cpus";
import { onCpu } from "../../sys/affinity";
import { preparedElementCall } from "../../sys/map-elements";
import {
  BPF_F_NO_COMMON_LRU,
  BPF_MAP_LOOKUP_ELEM,
  BPF_MAP_TYPE_LRU_HASH,
  BPF_MAP_TYPE_LRU_PERCPU_HASH,
} from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import type { BpfMap } from "../map";
import type { EntryBatch } from "./entry-batch";
import { type ProgressListener, writeBatch } from "./write";

/** How many keys may be looked up in all while evicted entries are put back, and the rounds that any size gets. */
const LOOKUP_BUDGET = 10_000_000;
const FEWEST_ROUNDS = 4;
const MOST_ROUNDS = 2000;

/** Entries were written to an LRU map, and the kernel evicted some of them. */
export class EvictionError extends TsbpfError {
  override name = "EvictionError";

  constructor(
    readonly evicted: number,
    total: number,
  ) {
    super(
      `${evicted} of ${total} entries did not stay: the LRU map evicted them, so it needs a larger max_entries`,
    );
  }
}

export function isLru(map: BpfMap): boolean {
  const { type } = map.info();
  return type === BPF_MAP_TYPE_LRU_HASH || type === BPF_MAP_TYPE_LRU_PERCPU_HASH;
}

/** Writes `total` entries with distinct keys so that as many stay as can. `source` gives them anew each time. */
export class LruWriter {
  private readonly cpus = onlineCpus().filter((cpu) => onCpu(cpu, () => true));
  private roundsLeft: number;

  constructor(
    private readonly map: BpfMap,
    private readonly source: () => AsyncIterable<EntryBatch>,
    private readonly total: number,
  ) {
    this.roundsLeft = Math.min(MOST_ROUNDS, Math.max(FEWEST_ROUNDS, LOOKUP_BUDGET / total));
  }

  async write(progress: ProgressListener): Promise<void> {
    await this.writeAll(progress);
    let missing = await this.findMissing();
    for (const cpu of this.cpus) missing = await this.useFreeEntriesOf(cpu, missing);
    if (missing.length > 0) throw new EvictionError(missing.length, this.total);
  }

  /** From one CPU, or in equal shares from each if each has a list of its own. */
  private async writeAll(progress: ProgressListener): Promise<void> {
    const { map, cpus, total } = this;
    const hasShares = map.info().map_flags & BPF_F_NO_COMMON_LRU;
    const share = hasShares ? Math.ceil(total / Math.max(cpus.length, 1)) : total;
    let written = 0;
    for await (const batch of this.source()) {
      for (let start = 0; start < batch.count; ) {
        const end = Math.min(batch.count, start + share - (written % share));
        const part = batch.copy(start, end);
        const write = (): number => writeBatch(map, part, written);
        written = onCpu(cpus[Math.floor(written / share)] ?? 0, write) ?? write();
        start = end;
      }
      progress(written);
    }
  }

  /**
   * The kernel does not tell how many free entries a CPU holds. One write too many evicts, which
   * frees as many entries for this same CPU, so halving the step closes in on the last of them.
   */
  private async useFreeEntriesOf(cpu: number, start: number[]): Promise<number[]> {
    let missing = start;
    for (let step = missing.length; step > 0 && missing.length > 0 && this.roundsLeft-- > 0; ) {
      const tried = missing.slice(0, step);
      const expected = missing.length - tried.length;
      await this.rewrite(tried, cpu);
      missing = await this.findMissing();
      const evicted = missing.length - expected;
      if (evicted <= 0) continue;
      step = tried.length >> 1;
      if (evicted <= tried.length) continue;
      await this.rewrite(missing.slice(0, evicted - tried.length), cpu);
      missing = await this.findMissing();
    }
    return missing;
  }

  /** The positions of the entries that the map lacks. */
  private async findMissing(): Promise<number[]> {
    const { layout, fd } = this.map;
    const key = Buffer.alloc(layout.keySize);
    const value = Buffer.alloc(layout.valueLength);
    const lookUp = preparedElementCall(BPF_MAP_LOOKUP_ELEM, fd, key, value);
    const missing: number[] = [];
    let position = 0;
    for await (const batch of this.source()) {
      for (let i = 0; i < batch.count; i++, position++) {
        batch.bytes.copy(key, 0, batch.keyOffset(i), batch.keyOffset(i + 1));
        if (lookUp() === -ENOENT) missing.push(position);
      }
    }
    return missing;
  }

  private async rewrite(positions: readonly number[], cpu: number): Promise<void> {
    const wanted = new Set(positions);
    let position = 0;
    for await (const batch of this.source()) {
      onCpu(cpu, () => {
        for (let i = 0; i < batch.count; i++) {
          if (wanted.has(position + i)) this.map.update(batch.key(i), batch.value(i));
        }
      });
      position += batch.count;
    }
  }
}
