import { asOperation, TsbpfError } from "../base/errors";
import { deleteBatch } from "../map/bulk/count-and-clear";
import { EntryBatch } from "../map/bulk/entry-batch";
import { readBatches } from "../map/bulk/read";
import { entryTest } from "../map/bulk/select";
import { mapTypeName } from "../map/traits";
import type { MapView } from "./view";

export interface DeleteOptions {
  /** Counts, and deletes nothing. */
  readonly dryRun?: boolean | undefined;
}

export interface DeleteOutcome {
  readonly matched: number;
  /** Fewer, if some had gone meanwhile; and 0 in a dry run. */
  readonly deleted: number;
  /** Entries of a per-CPU map that match on some CPUs and not on others. They stay. */
  readonly undecided: number;
}

/**
 * Deletes the entries for which an expression holds. It reads and then deletes, so an entry that
 * changes in between is deleted for what it was.
 * @throws FormatError if the expression does not fit the map.
 * @throws TsbpfError if the map's entries cannot be deleted, or the kernel refuses; it then says how many were.
 * @kernel Linux 4.18; batch calls are used from 5.6 on
 */
export function deleteWhere(
  view: MapView,
  where: string,
  { dryRun }: DeleteOptions = {},
): DeleteOutcome {
  const { map, forms } = view;
  if (map.traits.fixed) {
    throw new TsbpfError(
      `the entries of ${mapTypeName(map.info().type)} maps cannot be deleted; 'map clear' zeroes them`,
    );
  }
  const [onSomeCpu, onEveryCpu] = [
    entryTest(forms, where, "some"),
    entryTest(forms, where, "every"),
  ];
  const outcome = { matched: 0, deleted: 0, undecided: 0 };
  for (const batch of readBatches(map)) {
    const chosen = new EntryBatch(batch.layout, batch.count);
    for (let i = 0; i < batch.count; i++) {
      if (onEveryCpu(batch, i)) chosen.append(batch, i);
      else if (map.traits.perCpu && onSomeCpu(batch, i)) outcome.undecided++;
    }
    outcome.matched += chosen.count;
    if (dryRun || chosen.count === 0) continue;
    outcome.deleted += asOperation(
      `${outcome.deleted} entries were deleted, then the kernel refused one`,
      () => deleteBatch(map, chosen),
    );
  }
  return outcome;
}
