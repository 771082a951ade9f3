import { MAX_DEFINITION_DEPTH } from "../../limits";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import { KINDS, type TypeId } from "../types";
import type { Draft } from "./draft";
import type { Effort } from "./effort";
import { IS_DERIVED, IS_MODIFIER, IS_QUALIFIER, TARGET_WORD } from "./kinds";
import { cAttributeText } from "./text";

const SIMPLE_ATTRIBUTE = /^\w+(\([\w ,]*\))?$/;

/** The pieces of a declaration that may hold further ones. */
export interface NestedParts {
  specifier(id: TypeId, level: number): void;
  parameters(id: TypeId, level: number): void;
}

/** Writes the pointers, arrays, functions and modifiers around a name, with libbpf's spacing. */
export class Declarators {
  /** For each open declaration, the types from its own down to the one that its specifier names. */
  private readonly chain = new Int32Array(MAX_DEFINITION_DEPTH + 1);
  private depth = 0;

  constructor(
    private readonly records: TypeRecords,
    private readonly draft: Draft,
    private readonly effort: Effort,
    private readonly nested: NestedParts,
  ) {}

  /** Writes all that comes before the name. Gives what `close` needs. */
  open(id: TypeId, isNamed: boolean, level: number, unqualified: boolean): number {
    const { chain, draft, depth: first } = this;
    const { kinds, words, starts } = this.records;
    let at = first;
    let base = id;
    for (let kind = kinds[id] as number; IS_DERIVED[kind] && at < MAX_DEFINITION_DEPTH; ) {
      chain[at++] = base;
      base = words[(starts[base] as number) + (TARGET_WORD[kind] as number)] as number;
      kind = kinds[base] as number;
    }
    this.depth = at + 1;
    this.effort.step(base, this.depth, this.depth - first);

    for (; at > first && IS_QUALIFIER[kinds[chain[at - 1] as number] as number]; at--) {
      if (unqualified) continue;
      draft.text(KINDS[kinds[chain[at - 1] as number] as number] as string);
      draft.text(" ");
    }
    this.nested.specifier(base, level);

    let isAfterWord = true;
    // C cannot qualify an array or a function, though GCC's BTF does: there modifiers are dropped.
    let takesModifiers = !unqualified;
    while (at-- > first) {
      const kind = kinds[chain[at] as number] as number;
      if (kind === uapi.BTF_KIND_PTR) {
        draft.text(isAfterWord ? " *" : "*");
        isAfterWord = false;
        takesModifiers = !unqualified;
      } else if (IS_MODIFIER[kind]) {
        if (takesModifiers) draft.text(this.modifier(chain[at] as number));
        isAfterWord ||= takesModifiers;
      } else {
        const isArray = kind === uapi.BTF_KIND_ARRAY;
        const isBare = this.isBare(at, first);
        if (isArray ? isAfterWord && isNamed : !isBare) draft.text(" ");
        if (!isBare) draft.text("(");
        isAfterWord &&= isBare && !isArray;
        takesModifiers = false;
      }
    }
    if (isAfterWord && isNamed) draft.text(" ");
    return first;
  }

  /** Writes all that comes after the name. */
  close(first: number, level: number): void {
    const { chain, draft } = this;
    const { kinds } = this.records;
    for (let at = first; at < this.depth - 1; at++) {
      const id = chain[at] as number;
      if (kinds[id] === uapi.BTF_KIND_ARRAY) {
        draft.text(this.isBare(at, first) ? "[" : ")[");
        draft.text(`${this.records.word(id, 5)}`);
        draft.text("]");
      } else if (kinds[id] === uapi.BTF_KIND_FUNC_PROTO) {
        draft.text(this.isBare(at, first) ? "(" : ")(");
        this.nested.parameters(id, level);
        draft.text(")");
      }
    }
    this.depth = first;
  }

  /** Whether an array or a function of the chain needs no parentheses around what leads to it. */
  private isBare(at: number, first: number): boolean {
    const { chain } = this;
    const { kinds } = this.records;
    for (let outer = at - 1; outer >= first; outer--) {
      const kind = kinds[chain[outer] as number] as number;
      if (IS_MODIFIER[kind]) continue;
      return kind === uapi.BTF_KIND_ARRAY && kinds[chain[at] as number] === kind;
    }
    return true;
  }

  private modifier(id: TypeId): string {
    const { records } = this;
    if (records.kind(id) !== uapi.BTF_KIND_TYPE_TAG) return ` ${KINDS[records.kind(id)]}`;
    const text = records.string(records.nameOffset(id));
    const isAttribute = records.flag(id) && SIMPLE_ATTRIBUTE.test(text);
    return ` __attribute__((${isAttribute ? text : `btf_type_tag(${cAttributeText(text)})`}))`;
  }
}
