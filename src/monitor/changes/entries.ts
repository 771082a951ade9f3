// The keys and values that a call has written or removed.

import { roundUp, viewOf } from "../../base/bytes";
import { unlessRefused } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { compileInEitherOrder } from "../../btf/readable/filter";
import { requiredKeyBytes } from "../../btf/readable/key-bytes";
import { possibleCpuCount } from "../../host/kernel/cpus";
import { mapTraits } from "../../map/traits";
import type { ReadableMap } from "../../query/steps";
import { parseExpression } from "../../text/expression";
import type { ChangedEntry } from "./change";
import type { ChangeSetup } from "./draft";
import type { ChangeRecord, SeenObject } from "./record";

export type SeenMap = Extract<SeenObject, { kind: "map" }>;

export interface RawEntry {
  readonly key: Buffer | undefined;
  readonly value: Buffer | undefined;
}

/** As many of `count` entries as the record has keys for. A program, and a call with a flag for CPUs, gives one CPU's value. */
export function rawEntries(
  { first, second }: ChangeRecord,
  map: SeenMap,
  count: number,
  isOfOneCpu: boolean,
): RawEntry[] {
  const { keySize, valueSize } = map;
  const valueLength =
    mapTraits(map.type).perCpu && !isOfOneCpu
      ? roundUp(valueSize, 8) * possibleCpuCount()
      : valueSize;
  const part = (bytes: Buffer, size: number, index: number): Buffer | undefined =>
    size > 0 && bytes.length >= size * (index + 1)
      ? bytes.subarray(size * index, size * (index + 1))
      : undefined;
  const length = Math.min(count, keySize > 0 ? Math.floor(first.length / keySize) : 1);
  return Array.from({ length }, (_, i) => ({
    key: part(first, keySize, i),
    value: part(second, valueLength, i),
  }));
}

/** A map or a program is an fd in what the caller gives, and an id in what it gets. */
export function readEntry(
  { key, value }: RawEntry,
  seen: SeenMap,
  map: ReadableMap | undefined,
  isGiven: boolean,
): ChangedEntry {
  const { values } = mapTraits(seen.type);
  const isFd = values === "maps" || values === "programs";
  const isData = values === "data" || map?.type.includes("map") === true;
  const read = (bytes: Buffer) =>
    !map
      ? bytes.toString("hex")
      : bytes.length === seen.valueSize
        ? map.value(bytes)
        : map.values(bytes);
  return definedMembers({
    key: key && (map?.key(key) ?? key.toString("hex")),
    value:
      value &&
      (isFd
        ? isGiven
          ? `fd ${value.readInt32LE()}`
          : `id ${value.readUInt32LE()}`
        : isData
          ? read(value)
          : undefined),
  });
}

type EntryTest = (entry: RawEntry) => boolean;

/** `where`, for each map by its own types. An entry without a value passes unless its key rules it out. */
export class EntryFilter {
  private readonly tests = new WeakMap<ReadableMap, EntryTest | undefined>();

  constructor(private readonly where: string) {
    parseExpression(where);
  }

  /** Throws a FormatError if the expression does not fit the map. */
  compile({ forms }: ReadableMap): EntryTest {
    const { keySize, valueLength, slots, slotSize } = forms.map.layout;
    const [test, mayHold] = compileInEitherOrder(this.where, forms.members);
    const bytes = Buffer.alloc(roundUp(keySize, 8) + valueLength);
    const [view, valueAt] = [viewOf(bytes), roundUp(keySize, 8)];
    return ({ key, value }) => {
      bytes.fill(0).set(key ?? []);
      if (!value) return mayHold(view, 0, valueAt, 0);
      bytes.set(value, valueAt);
      const given = value.length < valueLength ? 1 : slots;
      return Array.from({ length: given }, (_, cpu) => cpu * slotSize).some((slot) =>
        test(view, 0, valueAt, slot),
      );
    };
  }

  /** What the kernel can test of a map that the expression fits. */
  keysOf({ forms }: ReadableMap): ChangeSetup["keys"] {
    return {
      size: forms.map.layout.keySize,
      required: requiredKeyBytes(this.where, forms.members),
    };
  }

  /** Undefined for a map that lacks the members. */
  testFor(map: ReadableMap): EntryTest | undefined {
    if (!this.tests.has(map))
      this.tests.set(
        map,
        unlessRefused(() => this.compile(map)),
      );
    return this.tests.get(map);
  }
}
