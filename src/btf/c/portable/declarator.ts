import { MAX_DEFINITION_DEPTH } from "../../../base/limits";
import * as uapi from "../../../uapi/btf";
import type { i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import type { Draft } from "./draft";
import { isDerived, isModifier, isQualifier } from "./kinds";
import { Spelling } from "./requests";
import type { WorkBudget } from "./work-budget";

/** The pieces of a declaration that may hold further ones. */
export interface NestedParts {
  specifier(id: i32, level: i32): void;
  parameters(id: i32, level: i32): void;
}

/** Writes the pointers, arrays, functions and modifiers around a name, with libbpf's spacing. */
export class Declarators {
  /** For each open declaration, the types from its own down to the one that its specifier names. */
  private readonly chain: Int32Array = new Int32Array(MAX_DEFINITION_DEPTH + 1);
  private depth: i32 = 0;

  constructor(
    private readonly records: RecordView,
    private readonly draft: Draft,
    private readonly budget: WorkBudget,
  ) {}

  /** Writes all that comes before the name. Gives what `close` needs. */
  open(nested: NestedParts, id: i32, isNamed: boolean, level: i32, unqualified: boolean): i32 {
    const draft = this.draft;
    const first = this.depth;
    let at = first;
    let base = id;
    while (isDerived(this.records.kind(base)) && at < MAX_DEFINITION_DEPTH) {
      this.chain[at++] = base;
      base = this.records.target(base);
    }
    this.depth = at + 1;
    this.budget.step(base, this.depth, this.depth - first);

    for (; at > first && isQualifier(this.kindAt(at - 1)); at--) {
      if (unqualified) continue;
      draft.text(qualifier(this.kindAt(at - 1)));
      draft.text(" ");
    }
    nested.specifier(base, level);

    let isAfterWord = true;
    // C cannot qualify an array or a function, though GCC's BTF does: there modifiers are dropped.
    let takesModifiers = !unqualified;
    while (at-- > first) {
      const kind = this.kindAt(at);
      if (kind === uapi.BTF_KIND_PTR) {
        draft.text(isAfterWord ? " *" : "*");
        isAfterWord = false;
        takesModifiers = !unqualified;
      } else if (!isModifier(kind)) {
        const isArray = kind === uapi.BTF_KIND_ARRAY;
        const isBare = this.isBare(at, first);
        if (isArray ? isAfterWord && isNamed : !isBare) draft.text(" ");
        if (!isBare) draft.text("(");
        if (isArray || !isBare) isAfterWord = false;
        takesModifiers = false;
      } else if (takesModifiers) {
        draft.text(" ");
        if (isQualifier(kind)) draft.text(qualifier(kind));
        else draft.rare(Spelling.Attribute, this.chain[at] as i32, 0);
        isAfterWord = true;
      }
    }
    if (isAfterWord && isNamed) draft.text(" ");
    return first;
  }

  /** Writes all that comes after the name. */
  close(nested: NestedParts, first: i32, level: i32): void {
    const draft = this.draft;
    for (let at = first; at < this.depth - 1; at++) {
      const id = this.chain[at] as i32;
      if (this.kindAt(at) === uapi.BTF_KIND_ARRAY) {
        const length = this.records.signedWord(id, 5);
        draft.text(this.isBare(at, first) ? "[" : ")[");
        if (length < 0) draft.rare(Spelling.Length, id, 0);
        else draft.digits(length);
        draft.text("]");
      } else if (this.kindAt(at) === uapi.BTF_KIND_FUNC_PROTO) {
        draft.text(this.isBare(at, first) ? "(" : ")(");
        nested.parameters(id, level);
        draft.text(")");
      }
    }
    this.depth = first;
  }

  /** Whether an array or a function of the chain needs no parentheses around what leads to it. */
  private isBare(at: i32, first: i32): boolean {
    for (let outer = at - 1; outer >= first; outer--) {
      const kind = this.kindAt(outer);
      if (!isModifier(kind)) return kind === uapi.BTF_KIND_ARRAY && this.kindAt(at) === kind;
    }
    return true;
  }

  private kindAt(at: i32): i32 {
    return this.records.kind(this.chain[at] as i32);
  }
}

function qualifier(kind: i32): string {
  if (kind === uapi.BTF_KIND_CONST) return "const";
  return kind === uapi.BTF_KIND_VOLATILE ? "volatile" : "restrict";
}
