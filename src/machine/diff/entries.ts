import { TsbpfError } from "../../base/errors";
import { groupBy } from "../../base/records";
import { BpfMap } from "../../map/map";
import type { SavedMap } from "../../map/saved/saved-map";
import { diffMaps } from "../../query/diff";
import { MapView } from "../../query/view";
import { someOf } from "../../text/printable";
import type { Machine, MachineMap } from "../model";
import { readMachine } from "../read/read";
import type { Snapshot } from "../snapshot/snapshot";
import { compareMachines, type Difference, type MachineDiff } from "./diff";

export interface SnapshotDiff extends MachineDiff {
  /** The maps whose entries were not compared, with the reasons. */
  readonly uncompared: readonly string[];
  readonly unseen: readonly string[];
}

/** These have no entries, or only programs and maps, which are compared as such. */
const WITHOUT_DATA = /^(prog_array|\w+_of_maps|(user_)?ringbuf|perf_event_array|struct_ops)$/;

/**
 * What `diffMachines` finds, and the entries that differ in each map that both sides have. Without `after`, that side is
 * this machine.
 * @throws FormatError if a snapshot is damaged.
 * @throws SystemError without CAP_SYS_ADMIN, unless `after` is given.
 * @kernel that of `readMachine`, unless `after` is given
 */
export async function diffSnapshots(before: Snapshot, after?: Snapshot): Promise<SnapshotDiff> {
  const now: Machine = after?.machine ?? readMachine({ entries: true });
  const { differences, reloaded, maps } = compareMachines(before.machine, now);
  const changes: Difference[] = [];
  const gaps: { name: string; reason: string }[] = [];
  for (const [was, is] of maps) {
    if (WITHOUT_DATA.test(is.type) || (was.constantsHash && is.constantsHash)) continue;
    const name = is.name || `map ${is.id}`;
    const lack = before.whyWithoutEntries(was.id) ?? after?.whyWithoutEntries(is.id);
    if (lack) {
      gaps.push({ name, reason: lack });
      continue;
    }
    using first = before.savedMap(was.id);
    using saved = after?.savedMap(is.id);
    try {
      using live = saved ? undefined : BpfMap.byId(is.id, "read");
      const second = (saved ?? live) as SavedMap | BpfMap;
      changes.push(
        ...(await changedEntries(is, first, second, (reason) => gaps.push({ name, reason }))),
      );
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      gaps.push({ name, reason: error.message });
    }
  }
  const uncompared = Array.from(
    groupBy(gaps, ({ reason }) => reason),
    ([reason, all]) => `the entries of ${someOf(all.map(({ name }) => name))}: ${reason}`,
  );
  const unseen = [...new Set([...before.machine.unseen, ...now.unseen])];
  return { differences: [...differences, ...changes], reloaded, uncompared, unseen };
}

async function changedEntries(
  { id, name }: MachineMap,
  first: SavedMap,
  second: SavedMap | BpfMap,
  onWarning: (message: string) => void,
): Promise<Difference[]> {
  const counts = new Map<string, number>();
  for await (const { change } of diffMaps(new MapView(first), new MapView(second), { onWarning }))
    counts.set(change, (counts.get(change) ?? 0) + 1);
  const detail = `of its entries, ${Array.from(counts, ([change, count]) => `${count} ${change}`).join(", ")}`;
  return counts.size > 0 ? [{ change: "changed", kind: "map", id, name, detail }] : [];
}
