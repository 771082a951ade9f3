import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import type { Effort } from "./portable/effort";
import { isComposite, isEnum, sortsByTarget } from "./portable/kinds";

const FACTOR = 31;
const TWO_TO_32 = 2 ** 32;

/** Tells namesakes apart by their contents. Its value decides their order, so it is bpftool's. */
export class Fingerprints {
  private readonly known = new Map<number, bigint>();

  constructor(
    private readonly records: TypeRecords,
    private readonly effort: Effort,
  ) {}

  of(id: TypeId, withMembers = true, depth = 0): bigint {
    const key = withMembers ? id : -id;
    const known = this.known.get(key);
    if (known !== undefined) return known;
    const { records } = this;
    const kind = records.kind(id);
    this.effort.step(id, depth, 1);
    let sum = 0n;
    const add = (term: bigint): void => {
      sum = BigInt.asUintN(64, sum * BigInt(FACTOR) + term);
    };
    const addName = (offset: number): void => {
      if (offset !== 0) add(nameHash(records.strings, offset));
    };
    addName(records.nameOffset(id));
    if (kind === uapi.BTF_KIND_ARRAY) add(BigInt(records.word(id, 5)));
    if (sortsByTarget(kind)) {
      add(this.of(records.target(id), withMembers, depth + 1));
    } else if (isEnum(kind) || (withMembers && isComposite(kind))) {
      for (let i = 0; i < records.count(id); i++) {
        addName(records.itemName(id, i));
        if (!isEnum(kind)) add(this.of(records.itemType(id, i), false));
      }
    }
    this.known.set(key, sum);
    return sum;
  }
}

/** The same polynomial over signed bytes, in two halves, since each step on a bigint makes three. */
function nameHash(strings: Uint8Array, offset: number): bigint {
  let high = 0;
  let low = 0;
  for (let at = offset; strings[at] !== 0; at++) {
    const next = low * FACTOR + (((strings[at] as number) << 24) >> 24);
    high = (Math.imul(high, FACTOR) + Math.floor(next / TWO_TO_32)) | 0;
    low = next >>> 0;
  }
  return (BigInt(high) << 32n) + BigInt(low);
}
