// The passes after the first, which bring over what was written to the old maps meanwhile.

import { u32Bytes } from "../../base/bytes";
import { catchFormatError, FormatError, within } from "../../base/errors";
import type { Consent } from "../../btf/value/convert";
import { spinLockOffset } from "../../btf/value/mask";
import { pinFileName } from "../../host/bpffs/pin-transaction";
import type { BpfMap } from "../../map/map";
import { roleOf } from "../state/definitions";
import type { EntryCopier } from "../state/entries";
import { Losses, type StateLoss } from "../state/losses";
import { carryLaterSlots } from "../state/slots";
import { entriesText, type Pair, Transfer, valueShape } from "../state/transfer";
import { sectionShape, variablesOf } from "../state/variables";
import { readBlob, SNAPSHOT_NAME } from "../store/blob";
import { COPIED } from "../store/directory";
import type { MapRecord } from "../store/record";
import type { Version } from "../store/version";
import { Baseline, decodeDifference, decodeEntries, encodeDifference } from "./baseline";
import { cellsOf } from "./cells";
import { Journal, Progress } from "./journal";
import { Merger } from "./merger";

/** On the way back, what only the new version has is left behind. */
const ANY_LOSS: Consent = { drops: () => true };

/** What is known of each pair of maps, and how many of its passes that includes. It spares reading the pins again. */
export type Baselines = Map<string, { readonly baseline: Baseline; passes: number }>;

export class CatchUp {
  /** The smallest first, since they are done soonest. */
  readonly pairs: readonly Pair[];
  private readonly transfer: Transfer;

  constructor(
    private readonly old: Version,
    private readonly next: Version,
    private readonly baselines: Baselines = new Map(),
  ) {
    const { upgrade } = next.record;
    this.transfer = new Transfer(old, next, upgrade);
    const whole = this.transfer.pairs().filter(({ from }) => roleOf(from) !== "variables");
    this.pairs = [...this.transfer.variables.sections(), ...whole]
      .filter(({ from }) => upgrade.converted.includes(from.name))
      .sort((a, b) => a.from.maxEntries - b.from.maxEntries);
  }

  /** Merges all that has changed since the last pass. Gives what did not fit, and `discard` does not allow. */
  async pass(): Promise<readonly StateLoss[]> {
    const { old, next } = this;
    const losses = new Losses(next.record.upgrade.discard);
    for (const pair of this.pairs) {
      const { from, to } = pair;
      if (roleOf(from) === "slots")
        carryLaterSlots(this.snapshot(from), [old, from], [next, to], losses);
      else {
        const misfits = await this.merge(pair);
        if (misfits > 0)
          losses.add(from, `${entriesText(misfits)} written during the upgrade did not fit`);
      }
    }
    return losses.refused;
  }

  /** After a switch was undone: merges into the old maps what was written to the new. */
  async goBack(): Promise<void> {
    const reverse = new Transfer(this.next, this.old, this.next.record.upgrade);
    for (const pair of this.pairs.filter(({ from }) => roleOf(from) !== "slots")) {
      const moves = pair.moves?.map(({ from, to }) => ({ from: to, to: from }));
      const back = { from: pair.to, to: pair.from, ...(moves && { moves }) };
      const copier = catchFormatError(() => reverse.copier(back, ANY_LOSS));
      if (copier instanceof FormatError) continue;
      const forward = this.transfer.copier(pair);
      const base = forward.converted(this.replay(pair, forward).baseline);
      const { changes } = copier.changesIn(base, await base.compare(copier.read()));
      using progress = new Progress();
      reverse.merger(back, pair.to.writes).merge(changes, progress);
    }
  }

  /** Gives the variables that are in use the values that `set` has for them. */
  setVariables(): void {
    const { next } = this;
    for (const { name, bytes, mask } of next.record.upgrade.set ?? []) {
      const variable = variablesOf(next).find((it) => it.name === name);
      if (!variable) continue;
      const map = next.map(variable.map.name) as BpfMap;
      const before = map.lookup(0) as Buffer;
      const after = Buffer.from(before);
      const bits = Buffer.from(mask ?? "", "base64");
      for (let at = variable.offset; at < after.length; at += map.layout.slotSize)
        for (const [i, byte] of Buffer.from(bytes, "base64").entries()) {
          const given = bits[i] ?? 0xff;
          after[at + i] = (byte & given) | ((before[at + i] as number) & ~given);
        }
      const cells = cellsOf(sectionShape(variable.map, [variable]), next.btf, undefined);
      const merger = new Merger(
        map,
        () => cells,
        spinLockOffset(valueShape(variable.map, next)),
        true,
      );
      using progress = new Journal(`${next.root}/${COPIED}/${pinFileName(name)}+set`).progress(1);
      if (!progress.isFinished) merger.merge([{ key: u32Bytes(0), before, after }], progress);
      progress.finish();
    }
  }

  private async merge(pair: Pair): Promise<number> {
    const copier = this.transfer.copier(pair);
    const { baseline, passes, misfits } = this.replay(pair, copier);
    const difference = await baseline.compare(copier.read());
    if (difference.written.count + difference.deleted.count === 0) return misfits;
    this.journal(pair).write(passes + 1, encodeDifference(difference));
    return misfits + this.replay(pair, copier).misfits;
  }

  /** Carries out what is left of the passes in the journal. */
  private replay(
    pair: Pair,
    copier: EntryCopier,
  ): { baseline: Baseline; passes: number; misfits: number } {
    const { layout } = this.old.map(pair.from.name) as BpfMap;
    const [journal, key] = [this.journal(pair), `${pair.from.id} ${pair.to.id}`];
    const known = this.baselines.get(key) ?? { baseline: this.firstBaseline(pair), passes: 0 };
    this.baselines.set(key, known);
    let misfits = 0;
    for (
      let bytes = journal.read(known.passes + 1);
      bytes;
      bytes = journal.read(known.passes + 1)
    ) {
      const difference = decodeDifference(bytes, layout);
      using progress = journal.progress(known.passes + 1);
      if (!progress.isFinished) {
        const found = copier.changesIn(known.baseline, difference);
        misfits += found.misfits + this.transfer.merger(pair).merge(found.changes, progress);
        progress.finish();
      }
      known.baseline.advance(difference);
      known.passes++;
    }
    return { ...known, misfits };
  }

  private firstBaseline({ from, moves }: Pair): Baseline {
    const { layout } = this.old.map(from.name) as BpfMap;
    const bytes = this.snapshot(from);
    const all = decodeEntries(moves ? Buffer.concat([u32Bytes(0), bytes]) : bytes, layout);
    const baseline = new Baseline(layout);
    for (let i = 0; i < all.count; i++) baseline.put(all, i);
    return baseline;
  }

  private snapshot({ name }: MapRecord): Buffer {
    const path = `${this.next.root}/${COPIED}/${pinFileName(name)}`;
    return within(path, () => readBlob(path, SNAPSHOT_NAME));
  }

  private journal({ from, to }: Pair): Journal {
    return new Journal(`${this.next.root}/${COPIED}/${pinFileName(from.name)}+${to.id}`);
  }
}
