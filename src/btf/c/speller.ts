import { FormatError } from "../../errors";
import { MAX_C_DEFINITION_LENGTH } from "../../limits";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import { COMMON_WORDS } from "../shapes";
import { KINDS, type TypeId } from "../types";
import { Declarators, type NestedParts } from "./declarator";
import { Draft, newLine } from "./draft";
import { Effort, tooLarge } from "./effort";
import { IS_COMPOSITE, IS_ENUM } from "./kinds";
import { CLayout } from "./layout";
import { CNames } from "./names";

const LOW_24 = 0xffffff;

/** Spells types in C, into `draft`. `level` is the indentation of the first line. */
export class CSpeller implements NestedParts {
  readonly draft: Draft;
  readonly effort: Effort;
  readonly layout: CLayout;
  readonly names: CNames;
  private readonly declarators: Declarators;

  constructor(readonly records: TypeRecords) {
    this.draft = new Draft(records.strings);
    this.effort = new Effort(records);
    this.layout = new CLayout(records, this.effort);
    this.names = new CNames(records, this.draft);
    this.declarators = new Declarators(records, this.draft, this.effort, this);
  }

  /** Declares `name` as of this type, and takes the draft. `unqualified` leaves out const etc. */
  declaration(id: TypeId, name: string, level = 0, unqualified = false): string {
    const opened = this.declarators.open(id, name !== "", level, unqualified);
    this.draft.text(name);
    this.declarators.close(opened, level);
    return this.draft.take().toString();
  }

  /** Declares the name at an offset of the string section, which may be empty. */
  item(id: TypeId, name: number, level: number): void {
    const isNamed = this.records.strings[name] !== 0;
    const opened = this.declarators.open(id, isNamed, level, false);
    if (isNamed) this.draft.identifier(name);
    this.declarators.close(opened, level);
  }

  /** `meaning` stands in for the type that BTF gives. */
  typedef(id: TypeId, meaning?: string): void {
    const { declarators, draft, names, records } = this;
    names.claim(id);
    draft.text("typedef ");
    if (meaning) {
      draft.text(`${meaning} `);
      names.write(id);
    } else {
      const isNamed = records.strings[records.nameOffset(id)] !== 0;
      const opened = declarators.open(records.target(id), isNamed, 0, false);
      names.write(id);
      declarators.close(opened, 0);
    }
  }

  /** `struct name`, `union name` or `enum name`. */
  tag(id: TypeId): void {
    const { kinds, words, starts, strings } = this.records;
    const kind = kinds[id] as number;
    const isUnion =
      kind === uapi.BTF_KIND_UNION || (kind === uapi.BTF_KIND_FWD && this.records.flag(id));
    this.draft.text(IS_ENUM[kind] ? "enum " : isUnion ? "union " : "struct ");
    if (strings[words[starts[id] as number] as number] === 0) this.draft.length--;
    else this.names.write(id);
  }

  composite(id: TypeId, level: number): void {
    const { records, layout, draft } = this;
    const { words } = records;
    const isStruct = records.kinds[id] === uapi.BTF_KIND_STRUCT;
    const isPacked = isStruct && layout.isPacked(id);
    const record = records.starts[id] as number;
    const info = words[record + 1] as number;
    const hasBitfields = info < 0;
    const lead = newLine(level + 1);
    this.tag(id);
    draft.text(" {");
    let end = 0;
    let afterBitfield = false;
    for (let left = info & LOW_24, at = record + COMMON_WORDS; left > 0; left--, at += 3) {
      const type = words[at + 1] as number;
      const place = words[at + 2] as number;
      const bits = hasBitfields ? place >>> 24 : 0;
      const start = hasBitfields ? place & LOW_24 : place >>> 0;
      if (start > end) {
        const alignment = isPacked ? 1 : layout.alignmentOf(type);
        draft.text(layout.padding(id, end, start, alignment, afterBitfield && bits > 0, lead));
      }
      draft.text(lead);
      this.item(type, words[at] as number, level + 1);
      draft.text(bits > 0 ? `: ${bits};` : ";");
      if (draft.length > MAX_C_DEFINITION_LENGTH) throw tooLarge(id);
      end = start + (bits || layout.sizeOf(type) * 8);
      afterBitfield = bits > 0;
    }
    const size = records.size(id) * 8;
    if (isStruct && size > end) {
      draft.text(layout.padding(id, end, size, layout.alignmentOf(id), false, lead));
    }
    if ((info & LOW_24) > 0 || size > 0) draft.text(newLine(level));
    draft.text(isPacked ? "} __attribute__((packed))" : "}");
  }

  enumeration(id: TypeId, level: number): void {
    const { records, draft } = this;
    const { words } = records;
    const count = records.count(id);
    this.tag(id);
    if (count === 0) return;
    const isWide = records.kinds[id] === uapi.BTF_KIND_ENUM64;
    const signed = records.flag(id);
    const lead = newLine(level + 1);
    draft.text(" {");
    let needsWideValues = false;
    this.effort.step(id, 0, count);
    let at = (records.starts[id] as number) + COMMON_WORDS;
    for (let left = count; left > 0; left--, at += isWide ? 3 : 2) {
      const low = words[at + 1] as number;
      const high = isWide ? (words[at + 2] as number) : 0;
      draft.text(lead);
      this.names.writeEnumerator(words[at] as number);
      draft.text(" = ");
      if (isWide || low < 0) draft.text(literal(low, high, signed, isWide));
      else draft.number(low);
      draft.text(",");
      if (draft.length > MAX_C_DEFINITION_LENGTH) throw tooLarge(id);
      needsWideValues ||= high !== 0;
    }
    draft.text(newLine(level));
    draft.text("}");
    const size = records.size(id);
    if (size === 1) draft.text(" __attribute__((mode(byte)))");
    const needsWord = size === 8 && this.layout.pointerSize === 8 && !needsWideValues;
    if (needsWord) draft.text(" __attribute__((mode(word)))");
  }

  specifier(id: TypeId, level: number): void {
    const { kinds, words, starts } = this.records;
    const kind = kinds[id] as number;
    const isAnonymous = words[starts[id] as number] === 0;
    const isNameAlone =
      kind === uapi.BTF_KIND_TYPEDEF || kind === uapi.BTF_KIND_INT || kind === uapi.BTF_KIND_FLOAT;
    if (isNameAlone) this.names.write(id);
    else if (id === 0) this.draft.text("void");
    else if (isAnonymous && IS_COMPOSITE[kind]) this.composite(id, level);
    else if (isAnonymous && IS_ENUM[kind]) this.enumeration(id, level);
    else if (IS_COMPOSITE[kind] || IS_ENUM[kind] || kind === uapi.BTF_KIND_FWD) this.tag(id);
    else throw new FormatError(`BTF type ${id} (${KINDS[kind] ?? "unknown"}) is used as a C type`);
  }

  parameters(id: TypeId, level: number): void {
    const { draft } = this;
    const { words, starts } = this.records;
    const record = starts[id] as number;
    const count = (words[record + 1] as number) & LOW_24;
    if (count === 0) draft.text("void");
    for (let i = 0, at = record + COMMON_WORDS; i < count; i++, at += 2) {
      const type = words[at + 1] as number;
      if (i > 0) draft.text(", ");
      if (type === 0 && i === count - 1) draft.text(i === 0 ? "void" : "...");
      else this.item(type, words[at] as number, level);
      if (draft.length > MAX_C_DEFINITION_LENGTH) throw tooLarge(id);
    }
  }
}

function literal(low: number, high: number, signed: boolean, isWide: boolean): string {
  if (!isWide) return `${signed ? low : low >>> 0}`;
  const bits = (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
  return signed ? `${BigInt.asIntN(64, bits)}LL` : `${bits}ULL`;
}
