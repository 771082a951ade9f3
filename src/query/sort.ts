import { within } from "../base/errors";
import { type Probe, probeOf } from "../btf/readable/filter";
import type { Member } from "../btf/readable/members";
import type { Rank } from "../btf/readable/scalar";
import { EntryBatch } from "../map/bulk/entry-batch";
import { EntryStore } from "../map/bulk/entry-store";
import { type EntryTest, usedSlots } from "../map/bulk/select";
import type { EntryForms } from "../map/entry-forms";

export interface Order {
  readonly member: string;
  readonly descending: boolean;
  readonly limit: number;
}

/** Fewer would be sorted too often. */
const FEWEST_KEPT = 256;

/** Keeps the first entries in an order. With a limit it holds at most twice as many. Equal ones stay in their order. */
export class Sorter {
  private store: EntryStore;
  private ranks: (Rank | undefined)[] = [];
  /** Once there are enough entries, the rank that another must beat. */
  private bar: Rank | undefined;
  private readonly rankAt: Probe<Rank>;
  private readonly member: Member;

  constructor(
    { members, map }: EntryForms,
    private readonly order: Order,
  ) {
    const member = within("sort", () => members.findScalar(order.member));
    this.member = member;
    this.rankAt = probeOf(member, member.scalar.rank);
    this.store = new EntryStore(map.layout);
  }

  add(batch: EntryBatch, passes: EntryTest): void {
    const most = Math.max(2 * this.order.limit, FEWEST_KEPT);
    for (let i = 0; i < batch.count; i++) {
      if (!passes(batch, i)) continue;
      const rank = this.rankOf(batch, i);
      if (this.bar !== undefined && this.compare(rank, this.bar) >= 0) continue;
      this.store.add(batch, i);
      if (this.ranks.push(rank) >= most) this.trim();
    }
  }

  /** Each is lent. */
  *batches(): Generator<EntryBatch> {
    const { entries } = this.store;
    const batch = new EntryBatch(entries.layout);
    for (const index of this.best()) {
      batch.append(entries, index);
      if (batch.count < batch.capacity) continue;
      yield batch;
      batch.count = 0;
    }
    if (batch.count > 0) yield batch;
  }

  /** Of a member that each CPU has, the value that comes first. Undefined if there is none to go by. */
  private rankOf(batch: EntryBatch, i: number): Rank | undefined {
    const { base, cpus } = this.member;
    if (base === "second" && batch.errors[i] !== 0) return undefined;
    const onCpu = (slot: number): Rank =>
      this.rankAt(batch.view, batch.keyOffset(i), batch.valueOffset(i), slot);
    const rank = cpus
      ? usedSlots(batch, i)
          .map(onCpu)
          .reduce((a, b) => (this.compare(a, b) <= 0 ? a : b))
      : onCpu(0);
    return Number.isNaN(rank) ? undefined : rank;
  }

  private compare(a: Rank | undefined, b: Rank | undefined): number {
    if (a === b) return 0;
    if (a === undefined || b === undefined) return a === undefined ? 1 : -1;
    return a < b === this.order.descending ? 1 : -1;
  }

  private best(): number[] {
    const { ranks } = this;
    return ranks
      .map((_, i) => i)
      .sort((a, b) => this.compare(ranks[a], ranks[b]))
      .slice(0, this.order.limit);
  }

  private trim(): void {
    const { entries } = this.store;
    const best = this.best();
    this.store = new EntryStore(entries.layout);
    for (const index of best) this.store.add(entries, index);
    this.ranks = best.map((index) => this.ranks[index]);
    this.bar = this.ranks.at(-1);
  }
}
