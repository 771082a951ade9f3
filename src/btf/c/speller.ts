import { FormatError } from "../../errors";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import { KINDS, type TypeId } from "../types";
import { Effort } from "./effort";
import { CLayout, isModifierKind } from "./layout";
import { CNames } from "./names";
import { cAttributeText } from "./text";

const DEEPEST_INDENT = 13;
const LINE_STARTS = Array.from({ length: DEEPEST_INDENT + 1 }, (_, i) => `\n${"\t".repeat(i)}`);
const NAME_MARK = "\0";
const SIMPLE_ATTRIBUTE = /^\w+(\([\w ,]*\))?$/;

function newLine(level: number): string {
  return LINE_STARTS[Math.min(level, DEEPEST_INDENT)] as string;
}

function isDerived(kind: number): boolean {
  return (
    kind === uapi.BTF_KIND_PTR ||
    kind === uapi.BTF_KIND_ARRAY ||
    kind === uapi.BTF_KIND_FUNC_PROTO ||
    isModifierKind(kind)
  );
}

/** Spells types in C, with libbpf's spacing. `level` is the indentation of the first line. */
export class CSpeller {
  readonly effort: Effort;
  readonly names: CNames;
  readonly layout: CLayout;
  private depth = 0;
  /** Grows with each anonymous struct, union or enum that is spelled out. */
  private bodies = 0;
  /** By id: the text before and after a member's name, where it is the same every time. */
  private readonly surroundings: (readonly string[] | undefined)[];

  constructor(readonly records: TypeRecords) {
    this.effort = new Effort(records);
    this.names = new CNames(records);
    this.layout = new CLayout(records, this.effort);
    this.surroundings = new Array(records.endId);
  }

  /** Declares `name`, which may be empty, as of this type. `unqualified` leaves out const etc. */
  declaration(id: TypeId, name: string, level = 0, unqualified = false): string {
    const { records } = this;
    const outerDepth = this.depth;
    let base = id;
    for (; ; base = records.target(base)) {
      this.effort.step(base, ++this.depth);
      if (!isDerived(records.kind(base))) break;
    }
    const specifier = this.specifier(base, level);
    let text = name === "" ? specifier : `${specifier} ${name}`;
    if (base !== id) text = this.derive(id, base, specifier, name, level, unqualified);
    this.depth = outerDepth;
    return text;
  }

  /** `struct name`, `union name` or `enum name`. */
  tag(id: TypeId): string {
    const kind = this.records.kind(id);
    const isUnion =
      kind === uapi.BTF_KIND_UNION || (kind === uapi.BTF_KIND_FWD && this.records.flag(id));
    const isEnum = kind === uapi.BTF_KIND_ENUM || kind === uapi.BTF_KIND_ENUM64;
    const keyword = isEnum ? "enum" : isUnion ? "union" : "struct";
    const name = this.names.of(id);
    return name === "" ? keyword : `${keyword} ${name}`;
  }

  composite(id: TypeId, level = 0): string {
    const { records, layout } = this;
    const isStruct = records.kind(id) === uapi.BTF_KIND_STRUCT;
    const isPacked = isStruct && layout.isPacked(id);
    const count = records.count(id);
    const hasBitfields = records.flag(id);
    const lead = newLine(level + 1);
    let text = `${this.tag(id)} {`;
    let end = 0;
    let afterBitfield = false;
    for (let i = 0; i < count; i++) {
      const type = records.itemType(id, i);
      const place = records.itemWord(id, 3, i, 2);
      const bits = hasBitfields ? place >>> 24 : 0;
      const start = hasBitfields ? place & 0xffffff : place;
      if (start > end) {
        const alignment = isPacked ? 1 : layout.alignmentOf(type);
        text += this.padding(id, end, start, alignment, afterBitfield && bits > 0, lead);
      }
      const name = this.names.identifierAt(records.itemWord(id, 3, i, 0));
      text += lead + this.item(type, name, level + 1) + (bits > 0 ? `: ${bits};` : ";");
      this.effort.checkLength(id, text);
      end = start + (bits || layout.sizeOf(type) * 8);
      afterBitfield = bits > 0;
    }
    const size = records.size(id) * 8;
    if (isStruct && size > end) {
      text += this.padding(id, end, size, layout.alignmentOf(id), false, lead);
    }
    text += count > 0 || size > 0 ? `${newLine(level)}}` : "}";
    return isPacked ? `${text} __attribute__((packed))` : text;
  }

  enumeration(id: TypeId, level = 0): string {
    const { records } = this;
    const count = records.count(id);
    if (count === 0) return this.tag(id);
    const isWide = records.kind(id) === uapi.BTF_KIND_ENUM64;
    const stride = isWide ? 3 : 2;
    const signed = records.flag(id);
    const lead = newLine(level + 1);
    let text = `${this.tag(id)} {`;
    let needsWideValues = false;
    this.effort.spend(id, count);
    for (let i = 0; i < count; i++) {
      const low = records.itemWord(id, stride, i, 1);
      const high = isWide ? records.itemWord(id, stride, i, 2) : 0;
      const value = isWide ? wideLiteral(low, high, signed) : signed ? low | 0 : low;
      text += `${lead}${this.names.enumerator(records.itemWord(id, stride, i, 0))} = ${value},`;
      this.effort.checkLength(id, text);
      needsWideValues ||= high !== 0;
    }
    text += `${newLine(level)}}`;
    const size = records.size(id);
    if (size === 1) return `${text} __attribute__((mode(byte)))`;
    const needsWord = size === 8 && this.layout.pointerSize === 8 && !needsWideValues;
    return needsWord ? `${text} __attribute__((mode(word)))` : text;
  }

  private item(id: TypeId, name: string, level: number): string {
    if (name === "") return this.declaration(id, name, level);
    let around = this.surroundings[id];
    if (!around) {
      const { bodies } = this;
      const isSpelledOut = this.records.nameOffset(id) === 0 && !isDerived(this.records.kind(id));
      if (isSpelledOut) return this.declaration(id, name, level);
      around = this.declaration(id, NAME_MARK, level).split(NAME_MARK);
      if (this.bodies === bodies) this.surroundings[id] = around;
    }
    return around[0] + name + around[1];
  }

  private padding(id: TypeId, ...gap: Parameters<CLayout["padding"]>): string {
    this.effort.spend(id, Math.ceil((gap[1] - gap[0]) / 64));
    return this.layout.padding(...gap);
  }

  private specifier(id: TypeId, level: number): string {
    const kind = this.records.kind(id);
    const isAnonymous = id !== 0 && this.records.nameOffset(id) === 0;
    if (isAnonymous) this.bodies++;
    switch (kind) {
      case uapi.BTF_KIND_INT:
      case uapi.BTF_KIND_FLOAT:
      case uapi.BTF_KIND_TYPEDEF:
        return this.names.of(id);
      case uapi.BTF_KIND_STRUCT:
      case uapi.BTF_KIND_UNION:
        return isAnonymous ? this.composite(id, level) : this.tag(id);
      case uapi.BTF_KIND_ENUM:
      case uapi.BTF_KIND_ENUM64:
        return isAnonymous ? this.enumeration(id, level) : this.tag(id);
      case uapi.BTF_KIND_FWD:
        return this.tag(id);
      default:
        if (id === 0) return "void";
        throw new FormatError(`BTF type ${id} (${KINDS[kind] ?? "unknown"}) is used as a C type`);
    }
  }

  /** Grows the declarator outwards from the name, one pointer, array or function at a time. */
  private derive(
    outermost: TypeId,
    base: TypeId,
    specifier: string,
    name: string,
    level: number,
    unqualified: boolean,
  ): string {
    const { records } = this;
    const nameGap = name === "" ? "" : " ";
    let declarator = name;
    /** What separates the declarator from a word before it. */
    let gap = nameGap;
    /** The modifiers met since the last pointer: up to the innermost type tag, and after it. */
    let tagged = "";
    let qualifiers = "";
    let previous: number | undefined;
    for (let id = outermost; id !== base; id = records.target(id)) {
      const kind = records.kind(id);
      if (isModifierKind(kind)) {
        if (unqualified) continue;
        const isTag = kind === uapi.BTF_KIND_TYPE_TAG;
        if (isTag) tagged = this.attribute(id) + qualifiers + tagged;
        qualifiers = isTag ? "" : ` ${KINDS[kind]}${qualifiers}`;
        continue;
      }
      if (kind === uapi.BTF_KIND_PTR) {
        const modifiers = qualifiers + tagged;
        declarator = modifiers === "" ? `*${declarator}` : `*${modifiers}${gap}${declarator}`;
        gap = " ";
      } else if (kind === uapi.BTF_KIND_ARRAY) {
        const isBare = previous === undefined || previous === uapi.BTF_KIND_ARRAY;
        declarator = `${isBare ? declarator : `(${declarator})`}[${records.word(id, 5)}]`;
        gap = nameGap;
      } else {
        const isBare = previous === undefined;
        declarator = `${isBare ? declarator : ` (${declarator})`}(${this.parameters(id, level)})`;
        if (!isBare) gap = "";
      }
      // C cannot qualify an array or a function, though GCC's BTF does: there they are dropped.
      tagged = qualifiers = "";
      previous = kind;
    }
    const prefix = qualifiers === "" ? "" : `${qualifiers.slice(1)} `;
    return prefix + specifier + tagged + gap + declarator;
  }

  private parameters(id: TypeId, level: number): string {
    const { records } = this;
    const count = records.count(id);
    if (count === 0 || (count === 1 && records.itemType(id, 0) === 0)) return "void";
    let text = "";
    for (let i = 0; i < count; i++) {
      const type = records.itemType(id, i);
      const name = this.names.identifierAt(records.itemWord(id, 2, i, 0));
      if (i > 0) text += ", ";
      text += type === 0 && i === count - 1 ? "..." : this.item(type, name, level);
      this.effort.checkLength(id, text);
    }
    return text;
  }

  private attribute(id: TypeId): string {
    const text = this.records.string(this.records.nameOffset(id));
    const isAttribute = this.records.flag(id) && SIMPLE_ATTRIBUTE.test(text);
    return ` __attribute__((${isAttribute ? text : `btf_type_tag(${cAttributeText(text)})`}))`;
  }
}

function wideLiteral(low: number, high: number, signed: boolean): string {
  const bits = (BigInt(high) << 32n) | BigInt(low);
  return signed ? `${BigInt.asIntN(64, bits)}LL` : `${bits}ULL`;
}
