import { roundUp } from "../../bytes";
import * as uapi from "../../uapi/btf";
import { POINTER_SIZE } from "../btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import type { Effort } from "./effort";

const LONG = /^(?=.*\blong\b)(?!.*long.*long)(?:(?:long|int|unsigned)(?: |$))+$/;

/** Where a C compiler would put things, and the padding that makes it agree with BTF. */
export class CLayout {
  /** BTF does not state it, so it is that of `long`. */
  readonly pointerSize: number;
  private readonly alignments: Uint8Array;
  private readonly packed: Uint8Array;
  /** The types of unnamed bitfields and their bits, widest first. */
  private readonly fillers: readonly (readonly [name: string, bits: number])[];

  constructor(
    private readonly records: TypeRecords,
    private readonly effort: Effort,
  ) {
    this.pointerSize = sizeOfLong(records) ?? POINTER_SIZE;
    this.alignments = new Uint8Array(records.endId);
    this.packed = new Uint8Array(records.endId);
    this.fillers = [
      ["long", this.pointerSize * 8],
      ["int", 32],
      ["short", 16],
      ["char", 8],
    ];
  }

  /** 0 for a type that has no size. */
  sizeOf(id: TypeId, depth = 0): number {
    const { records } = this;
    this.effort.step(id, depth);
    switch (records.kind(id)) {
      case uapi.BTF_KIND_INT:
      case uapi.BTF_KIND_FLOAT:
      case uapi.BTF_KIND_ENUM:
      case uapi.BTF_KIND_ENUM64:
      case uapi.BTF_KIND_STRUCT:
      case uapi.BTF_KIND_UNION:
        return records.size(id);
      case uapi.BTF_KIND_PTR:
        return this.pointerSize;
      case uapi.BTF_KIND_ARRAY:
        return records.word(id, 5) * this.sizeOf(records.target(id), depth + 1);
      default:
        return isAlias(records.kind(id)) ? this.sizeOf(records.target(id), depth + 1) : 0;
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
  padding(from: number, to: number, alignment: number, inBitfields: boolean, lead: string): string {
    const fitting = this.fillers.find(([, bits]) => roundUp(from, bits) <= to);
    const [name, unit] = fitting ?? ["char", 8];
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
    return `${text}${lead}${this.fillers.findLast(([, bits]) => bits >= last)?.[0]}: ${last};`;
  }

  private measure(id: TypeId, depth: number): number {
    const { records } = this;
    const kind = records.kind(id);
    this.effort.step(id, depth);
    if (kind === uapi.BTF_KIND_ARRAY || isAlias(kind)) {
      return this.alignmentOf(records.target(id), depth + 1);
    }
    if (kind !== uapi.BTF_KIND_STRUCT && kind !== uapi.BTF_KIND_UNION) {
      return Math.min(this.pointerSize, this.sizeOf(id)) || 1;
    }
    let widest = 1;
    let isNatural = true;
    for (let i = 0, count = records.count(id); i < count; i++) {
      const alignment = this.alignmentOf(records.itemType(id, i), depth + 1);
      const place = records.itemWord(id, 3, i, 2);
      const isBitfield = records.flag(id) && place >>> 24 !== 0;
      if (!isBitfield && place % (8 * alignment) !== 0) isNatural = false;
      widest = Math.max(widest, alignment);
    }
    if (isNatural && records.size(id) % widest === 0) return widest;
    this.packed[id] = 1;
    return 1;
  }
}

export function isModifierKind(kind: number): boolean {
  return (
    kind === uapi.BTF_KIND_CONST ||
    kind === uapi.BTF_KIND_VOLATILE ||
    kind === uapi.BTF_KIND_RESTRICT ||
    kind === uapi.BTF_KIND_TYPE_TAG
  );
}

function isAlias(kind: number): boolean {
  return kind === uapi.BTF_KIND_TYPEDEF || isModifierKind(kind);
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
