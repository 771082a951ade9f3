import { roundUp } from "../../bytes";
import * as uapi from "../../uapi/btf";
import { POINTER_SIZE } from "../btf";
import type { TypeRecords } from "../records";
import { COMMON_WORDS } from "../shapes";
import type { TypeId } from "../types";
import type { Effort } from "./effort";
import { IS_ALIAS, IS_COMPOSITE, IS_SIZED } from "./kinds";

const CHAR = { name: "char", bits: 8 };
const LONG = /^(?=.*\blong\b)(?!.*long.*long)(?:(?:long|int|unsigned)(?: |$))+$/;

/** Where a C compiler would put things, and the padding that makes it agree with BTF. */
export class CLayout {
  /** BTF does not state it, so it is that of `long`. */
  readonly pointerSize: number;
  private readonly alignments: Uint8Array;
  private readonly packed: Uint8Array;
  /** The types of unnamed bitfields and their bits, widest first. */
  private readonly fillers: readonly (typeof CHAR)[];

  constructor(
    private readonly records: TypeRecords,
    private readonly effort: Effort,
  ) {
    this.pointerSize = sizeOfLong(records) ?? POINTER_SIZE;
    this.alignments = new Uint8Array(records.endId);
    this.packed = new Uint8Array(records.endId);
    this.fillers = [
      { name: "long", bits: this.pointerSize * 8 },
      { name: "int", bits: 32 },
      { name: "short", bits: 16 },
      CHAR,
    ];
  }

  /** 0 for a type that has no size. */
  sizeOf(outermost: TypeId): number {
    const { kinds, words, starts } = this.records;
    let elements = 1;
    for (let id = outermost, depth = 0; ; depth++) {
      const kind = kinds[id] as number;
      const at = starts[id] as number;
      if (IS_SIZED[kind]) return elements * ((words[at + 2] as number) >>> 0);
      if (kind === uapi.BTF_KIND_PTR) return elements * this.pointerSize;
      const isArray = kind === uapi.BTF_KIND_ARRAY;
      if (!isArray && !IS_ALIAS[kind]) return 0;
      this.effort.step(id, depth);
      if (isArray) elements *= (words[at + 5] as number) >>> 0;
      id = words[at + (isArray ? 3 : 2)] as number;
    }
  }

  alignmentOf(id: TypeId, depth = 0): number {
    this.alignments[id] ||= this.measure(id, depth);
    return this.alignments[id];
  }

  /** Whether a member, or the size, is off its natural alignment. */
  isPacked(id: TypeId): boolean {
    this.alignmentOf(id);
    return this.packed[id] === 1;
  }

  /**
   * Unnamed bitfields that fill the gap between two bit offsets, each after `lead`. `alignment` is
   * that of what follows; between two bitfields the compiler aligns nothing.
   */
  padding(
    id: TypeId,
    from: number,
    to: number,
    alignment: number,
    inBitfields: boolean,
    lead: string,
  ): string {
    this.effort.step(id, 0, Math.ceil((to - from) / 64));
    const fitting = this.fillers.find(({ bits }) => roundUp(from, bits) <= to);
    const { name, bits: unit } = fitting ?? CHAR;
    const boundary = fitting ? roundUp(from, unit) : from;
    const rest = to - boundary;
    // The compiler skips to the boundary unasked if what comes next does not fit before it.
    const isImplied = rest === 0 ? roundUp(from, alignment * 8) === to : rest > boundary - from;
    let text = "";
    if (boundary > from && (inBitfields || !isImplied)) {
      text = `${lead}${name}: ${inBitfields ? boundary - from : 0};`;
    }
    text += `${lead}${name}: ${unit};`.repeat(Math.floor(rest / unit));
    const last = rest % unit;
    if (last === 0) return text;
    return `${text}${lead}${this.fillers.findLast(({ bits }) => bits >= last)?.name}: ${last};`;
  }

  private measure(id: TypeId, depth: number): number {
    const { records, alignments } = this;
    const { words } = records;
    const kind = records.kinds[id] as number;
    this.effort.step(id, depth);
    if (kind === uapi.BTF_KIND_ARRAY || IS_ALIAS[kind]) {
      return this.alignmentOf(records.target(id), depth + 1);
    }
    if (!IS_COMPOSITE[kind]) return Math.min(this.pointerSize, this.sizeOf(id)) || 1;
    const hasBitfields = records.flag(id);
    let widest = 1;
    let isNatural = true;
    let at = (records.starts[id] as number) + COMMON_WORDS;
    for (let left = records.count(id); left > 0; left--, at += 3) {
      const type = words[at + 1] as number;
      const alignment = alignments[type] || this.alignmentOf(type, depth + 1);
      const place = words[at + 2] as number;
      const isBitfield = hasBitfields && place >>> 24 !== 0;
      if (!isBitfield && (place >>> 0) % (8 * alignment) !== 0) isNatural = false;
      if (alignment > widest) widest = alignment;
    }
    if (isNatural && records.size(id) % widest === 0) return widest;
    this.packed[id] = 1;
    return 1;
  }
}

function sizeOfLong(records: TypeRecords): number | undefined {
  const { kinds } = records;
  for (let id = 0; ; ) {
    id = kinds.indexOf(uapi.BTF_KIND_INT, id + 1);
    if (id < 0) return undefined;
    const size = records.size(id);
    const name = records.string(records.nameOffset(id));
    if ((size === 4 || size === 8) && name.length < 20 && LONG.test(name)) return size;
  }
}
