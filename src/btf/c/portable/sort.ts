import type { i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import type { Fingerprints } from "./fingerprint";

/** A type, with the offsets of the two names that it is sorted by. */
class Entry {
  constructor(
    readonly list: SortedTypes,
    readonly position: i32,
    readonly id: i32,
    readonly first: i32,
    readonly second: i32,
  ) {}
}

/** Collects types, and gives them in the order of their names, and then of their contents. */
export class SortedTypes {
  private readonly entries: Entry[] = [];

  constructor(
    readonly records: RecordView,
    readonly fingerprints: Fingerprints,
  ) {}

  /** `leadingName` counts before the type's own. */
  add(id: i32, leadingName: i32): void {
    this.entries.push(
      new Entry(this, this.entries.length, id, leadingName, this.records.nameOffset(id)),
    );
  }

  ids(): i32[] {
    return this.entries.sort(compare).map<i32>((entry: Entry): i32 => entry.id);
  }
}

function compare(a: Entry, b: Entry): i32 {
  return (
    a.list.records.compareNames(a.first, b.first) ||
    a.list.records.compareNames(a.second, b.second) ||
    a.list.fingerprints.compare(a.id, b.id) ||
    a.position - b.position
  );
}
