import type { KeyedStore } from "../map/bulk/entry-store";
import { type EntryTest, entryTest } from "../map/bulk/select";
import { type EntryChange, EntryComparison, storeEntries } from "./changes";
import type { EntryQuery, MapView } from "./view";

export interface WatchSample {
  /** Since the sample before. A counter's `growth` over this is its rate. */
  readonly seconds: number;
  readonly changes: readonly EntryChange[];
}

/**
 * Compares a map with what it was, sample by sample. It holds two copies of the entries, and does
 * not see what comes and goes between two samples.
 * @throws FormatError if `where` does not fit the map.
 * @throws TsbpfError or SystemError as `MapView` does.
 * @kernel that of `MapView`
 */
export class MapWatcher {
  /** Reads the entries to compare with. With `where`, a change counts if the entry matches before or after it. */
  static async start(
    view: MapView,
    { where }: Pick<EntryQuery, "where"> = {},
  ): Promise<MapWatcher> {
    const passes = where === undefined ? undefined : entryTest(view.forms, where);
    const time = performance.now();
    return new MapWatcher(view, passes, await storeEntries(view), time);
  }

  private constructor(
    private readonly view: MapView,
    private readonly passes: EntryTest | undefined,
    private latest: KeyedStore,
    private time: number,
  ) {}

  /** The number of entries at the last sample, whether they match or not. */
  get size(): number {
    return this.latest.entries.count;
  }

  /** Reads the map again. */
  async sample(): Promise<WatchSample> {
    const { view, passes, latest: earlier, time } = this;
    this.time = performance.now();
    this.latest = await storeEntries(view);
    const comparison = new EntryComparison({
      before: view,
      after: view,
      earlier,
      isAlike: true,
      passes,
    });
    const changes = [...comparison.changesIn(this.latest.entries), ...comparison.removed()];
    return { seconds: (this.time - time) / 1000, changes };
  }
}
