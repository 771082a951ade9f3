import * as uapi from "../../../uapi/btf";
import type { f64, i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import { Declarators, type NestedParts } from "./declarator";
import { Draft, type Environment } from "./draft";
import { isComposite, isEnum, isNumber } from "./kinds";
import { CLayout } from "./layout";
import { CNames } from "./names";
import { Padding } from "./padding";
import { Fault, Spelling } from "./requests";
import { WorkBudget } from "./work-budget";

/** Spells types in C, into `draft`. `level` is the indentation of the first line. */
export class CSpeller implements NestedParts {
  readonly draft: Draft;
  readonly budget: WorkBudget;
  readonly layout: CLayout;
  readonly names: CNames;
  readonly declarators: Declarators;
  private readonly padding: Padding;

  constructor(
    readonly records: RecordView,
    readonly environment: Environment,
    pointerSize: i32,
  ) {
    const draft = new Draft(records.strings, environment);
    const budget = new WorkBudget(records, environment);
    this.draft = draft;
    this.budget = budget;
    this.layout = new CLayout(records, budget, pointerSize);
    this.names = new CNames(records, draft);
    this.declarators = new Declarators(records, draft, budget);
    this.padding = new Padding(draft, budget, pointerSize);
  }

  /** Declares the name at an offset of the string section, which may be empty. */
  item(id: i32, name: i32, level: i32): void {
    const isNamed = this.records.character(name) !== 0;
    const opened = this.declarators.open(this, id, isNamed, level, false);
    if (isNamed) this.draft.identifier(name);
    this.declarators.close(this, opened, level);
  }

  /** Unless `meaning` is empty, it stands in for the type that BTF gives. */
  typedef(id: i32, meaning: string): void {
    this.names.claim(id);
    this.draft.text("typedef ");
    if (meaning.length > 0) {
      this.draft.text(meaning);
      this.draft.text(" ");
      this.names.write(id);
    } else {
      const opened = this.declarators.open(
        this,
        this.records.target(id),
        this.hasName(id),
        0,
        false,
      );
      this.names.write(id);
      this.declarators.close(this, opened, 0);
    }
  }

  /** `struct name`, `union name` or `enum name`. */
  tag(id: i32): void {
    const kind = this.records.kind(id);
    const isUnion =
      kind === uapi.BTF_KIND_UNION || (kind === uapi.BTF_KIND_FWD && this.records.flag(id));
    this.draft.text(isEnum(kind) ? "enum" : isUnion ? "union" : "struct");
    if (!this.hasName(id)) return;
    this.draft.text(" ");
    this.names.write(id);
  }

  composite(id: i32, level: i32): void {
    const records = this.records;
    const layout = this.layout;
    const draft = this.draft;
    const count = records.count(id);
    const isStruct = records.kind(id) === uapi.BTF_KIND_STRUCT;
    const isPacked = isStruct && layout.isPacked(id);
    this.tag(id);
    draft.text(" {");
    let end: f64 = 0;
    let afterBitfield = false;
    for (let i = 0; i < count; i++) {
      const type = records.itemType(id, i);
      const bits = layout.bitSize(id, i);
      const start = layout.bitOffset(id, i);
      if (start > end) {
        const alignment = isPacked ? 1 : layout.alignmentOf(type, 0);
        this.padding.fill(id, end, start, alignment, afterBitfield && bits > 0, level + 1);
      }
      draft.newLine(level + 1);
      this.item(type, records.itemName(id, i), level + 1);
      afterBitfield = bits > 0;
      if (afterBitfield) {
        draft.text(": ");
        draft.digits(bits);
      }
      draft.text(";");
      end = afterBitfield ? start + bits : start + layout.sizeOf(type) * 8;
    }
    const size = records.size(id) * 8;
    if (isStruct && size > end) {
      this.padding.fill(id, end, size, layout.alignmentOf(id, 0), false, level + 1);
    }
    if (count > 0 || size > 0) draft.newLine(level);
    draft.text(isPacked ? "} __attribute__((packed))" : "}");
  }

  enumeration(id: i32, level: i32): void {
    const records = this.records;
    const draft = this.draft;
    const count = records.count(id);
    this.tag(id);
    if (count === 0) return;
    const isWide = records.kind(id) === uapi.BTF_KIND_ENUM64;
    draft.text(" {");
    let needsWideValues = false;
    this.budget.step(id, 0, count);
    for (let i = 0; i < count; i++) {
      const low = records.itemWord(id, i, 1);
      draft.newLine(level + 1);
      this.names.writeEnumerator(records.itemName(id, i));
      draft.text(" = ");
      if (isWide || low < 0) draft.rare(Spelling.Value, id, i);
      else draft.digits(low);
      draft.text(",");
      if (isWide && records.itemWord(id, i, 2) !== 0) needsWideValues = true;
    }
    draft.newLine(level);
    draft.text("}");
    const size = records.size(id);
    if (size === 1) draft.text(" __attribute__((mode(byte)))");
    const needsWord = size === 8 && this.layout.pointerSize === 8 && !needsWideValues;
    if (needsWord) draft.text(" __attribute__((mode(word)))");
  }

  specifier(id: i32, level: i32): void {
    const kind = this.records.kind(id);
    const isAnonymous = this.records.nameOffset(id) === 0;
    if (kind === uapi.BTF_KIND_TYPEDEF || isNumber(kind)) this.names.write(id);
    else if (id === 0) this.draft.text("void");
    else if (isAnonymous && isComposite(kind)) this.composite(id, level);
    else if (isAnonymous && isEnum(kind)) this.enumeration(id, level);
    else if (isComposite(kind) || isEnum(kind) || kind === uapi.BTF_KIND_FWD) this.tag(id);
    else this.environment.refuse(Fault.NoCType, id);
  }

  parameters(id: i32, level: i32): void {
    const count = this.records.count(id);
    if (count === 0) this.draft.text("void");
    for (let i = 0; i < count; i++) {
      const type = this.records.itemType(id, i);
      if (i > 0) this.draft.text(", ");
      if (type === 0 && i === count - 1) this.draft.text(i === 0 ? "void" : "...");
      else this.item(type, this.records.itemName(id, i), level);
    }
  }

  private hasName(id: i32): boolean {
    return this.records.character(this.records.nameOffset(id)) !== 0;
  }
}
