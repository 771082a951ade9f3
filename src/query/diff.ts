import { FormatError } from "../base/errors";
import { type Warned, Warnings } from "../base/warnings";
import { cellText } from "../btf/readable/scalar";
import { layoutDifference } from "../btf/value/compare";
import { meansTheSame } from "../btf/value/convert";
import { EntryConversion } from "../map/bulk/convert";
import { KeyedStore } from "../map/bulk/entry-store";
import { isVacant } from "../map/bulk/select";
import { type EntryShapes, entryShapes } from "../map/contents";
import { someOf } from "../text/printable";
import { type EntryChange, EntryComparison } from "./changes";
import { MapView } from "./view";

export interface DiffOptions {
  /** Hears of what cannot be compared, such as a member that only one side has. */
  onWarning?(message: string): void;
}

/**
 * The entries that differ between two maps or files, with members matched by name. The first is
 * held in memory, and `warnings` is whole once the last is read. A side without types is read with those of the other, if their sizes agree.
 * @throws FormatError if the keys of the first do not fit the second's type.
 * @throws TsbpfError or SystemError as `MapView` does.
 * @kernel that of `MapView`
 */
export function diffMaps(
  first: MapView,
  second: MapView,
  options: DiffOptions = {},
): AsyncGenerator<EntryChange> & Warned {
  const { all: warnings, add } = new Warnings(options.onWarning);
  return Object.assign(differences(first, second, add), { warnings });
}

async function* differences(
  first: MapView,
  second: MapView,
  onWarning: (message: string) => void,
): AsyncGenerator<EntryChange> {
  const [before, after] = [withTypesOf(first, second), withTypesOf(second, first)];
  const [old, now] = [before.forms.shapes, after.forms.shapes];
  const typed = (view: MapView): EntryShapes => entryShapes(view.source.layout, view.types);
  const mixed = {
    ...typed(before),
    layout: { ...old.layout, keySize: now.layout.keySize },
    key: typed(after).key,
  };
  const conversion = new EntryConversion(
    typed(before),
    mixed,
    { drops: ({ change }) => change === "dropped" },
    ["in the first", "in the second"],
  );
  for (const { change, text } of conversion.changes)
    if (change === "added" || change === "dropped") onWarning(text);
  const valuesOf = ({ forms }: MapView): number =>
    forms.members.columns().filter(({ base }) => base === "second").length;
  if (valuesOf(before) > 0 && membersOnlyIn(before, after).length === valuesOf(before))
    throw new FormatError(
      "the values of the two have no member in common, so nothing can be compared",
    );
  for (const [one, other, side] of [
    [before, after, "first"],
    [after, before, "second"],
  ] as const) {
    const own = membersOnlyIn(one, other);
    if (own.length > 0) onWarning(`not compared, since only the ${side} has them: ${someOf(own)}`);
  }
  const earlier = new KeyedStore(mixed.layout);
  let withheld = 0;
  for await (const read of before.batches()) {
    for (const batch of conversion.apply([read])) {
      for (let i = 0; i < batch.count; i++) {
        if (isVacant(before.source, batch, i)) continue;
        if (batch.errors[i] !== 0) withheld++;
        if (!earlier.add(batch, i))
          throw new FormatError(
            `two keys of the first are both ${cellText(after.keyAt(batch, i))} in the second`,
          );
      }
    }
  }
  if (withheld > 0)
    onWarning(`the kernel withholds ${withheld} values, so only their keys are compared`);
  const isAlike =
    old.layout.valueLength === now.layout.valueLength &&
    old.layout.slots === now.layout.slots &&
    layoutDifference(old.value, now.value, "value") === undefined &&
    meansTheSame(old.value, now.value);
  const comparison = new EntryComparison({ before, after, earlier, isAlike, byCpu: true });
  // `yield*` would wrap each change in further promises, which is a tenth of a large diff's time.
  for await (const batch of after.batches()) for (const it of comparison.changesIn(batch)) yield it;
  for (const it of comparison.removed()) yield it;
}

function withTypesOf(view: MapView, { types, source }: MapView): MapView {
  const { keySize, valueSize } = view.source.layout;
  const fits = keySize === source.layout.keySize && valueSize === source.layout.valueSize;
  return !view.types && types && fits ? new MapView(view.source, { ...view.options, types }) : view;
}

function membersOnlyIn({ forms }: MapView, other: MapView): string[] {
  const paths = forms.members.columns().map(({ path }) => path);
  return paths.filter((path) => path.startsWith("value.") && !other.forms.members.has(path));
}
