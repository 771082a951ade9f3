import { FormatError } from "../base/errors";
import { BTF_KIND_FUNC, BTF_KIND_FUNC_PROTO } from "../uapi/btf";
import { COMMON_WORDS, KIND_LIMIT } from "./record-info";
import { KNOWN_SIZES } from "./record-sizes";
import type { RecordView } from "./record-view";
import { type BtfKind, DAMAGED, KINDS, type TypeId } from "./types";
import { createChecker } from "./wasm/checker";
import { WORDS_WORTH_SCANNING } from "./wasm/scanner";

function byKind(values: Partial<Record<BtfKind, number>>): Uint8Array {
  return Uint8Array.from({ length: KIND_LIMIT }, (_, i) => values[KINDS[i] ?? "void"] ?? 0);
}

/** The words from FIRST_ID to before END_ID are ids. */
const ONE_ID = { ptr: 2, typedef: 2, volatile: 2, const: 2, restrict: 2, type_tag: 2, decl_tag: 2 };
const FIRST_ID = byKind({ ...ONE_ID, func: 2, func_proto: 2, var: 2, array: 3 });
const END_ID = FIRST_ID.map((first, kind) => first && first + (KINDS[kind] === "array" ? 2 : 1));
const STRIDES = KNOWN_SIZES.perItem;
/** The word of an item that is an id, plus one. An item that does not start with one has a name. */
const ITEM_ID = byKind({ struct: 2, union: 2, func_proto: 2, datasec: 1 });

/** Fills in `used`, and refuses a name or an id that leads nowhere. */
export function checkRecords(records: RecordView): void {
  const { endId, words, used } = records;
  const checker = words.length >= WORDS_WORTH_SCANNING ? createChecker(records) : undefined;
  if (!checker) {
    checkPlainly(records, used, 1, endId);
    return;
  }
  for (let id = 1; id < endId; ) {
    const next = checker.skipSound(id);
    if (next === id) checkPlainly(records, checker.used, id, id + 1);
    id = Math.max(next, id + 1);
  }
  used.set(checker.used);
}

/** One loop that calls nothing, so that V8 optimizes it early and once. */
function checkPlainly(
  { words, starts, kinds, endId, strings }: RecordView,
  used: Uint8Array,
  first: TypeId,
  end: TypeId,
): void {
  const stringBytes = strings.length;
  for (let id = first; id < end; id++) {
    const at = starts[id] as number;
    const kind = kinds[id] as number;
    // Negative as soon as any value is below 0 or at its bound.
    let room = (words[at] as number) | (stringBytes - 1 - (words[at] as number));
    for (let i = FIRST_ID[kind] as number; i < (END_ID[kind] as number); i++) {
      const target = words[at + i] as number;
      room |= target | (endId - 1 - target);
      if (kind !== BTF_KIND_FUNC_PROTO) used[target] = 1;
      const isPrototype = kinds[target] === BTF_KIND_FUNC_PROTO;
      if (kind === BTF_KIND_FUNC && !isPrototype) room = -1;
    }
    const stride = STRIDES[kind] as number;
    const idWord = (ITEM_ID[kind] as number) - 1;
    const itemsEnd = at + COMMON_WORDS + stride * ((words[at + 1] as number) & 0xffffff);
    for (let item = at + COMMON_WORDS; item < itemsEnd; item += stride) {
      const name = idWord === 0 ? 0 : (words[item] as number);
      const target = idWord < 0 ? 0 : (words[item + idWord] as number);
      room |= name | (stringBytes - 1 - name) | target | (endId - 1 - target);
      used[target] = 1;
    }
    if (room >= 0) continue;
    const fault = kind === BTF_KIND_FUNC ? "prototype" : "type";
    throw new FormatError(`the BTF refers to a name or ${fault} that does not exist; ${DAMAGED}`);
  }
}
