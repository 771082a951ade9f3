import { MAX_DEFINITION_DEPTH } from "../../../base/limits";
import * as uapi from "../../../uapi/btf";
import type { i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import { Dependencies } from "./dependencies";
import { isComposite, isEnum, isWrapper } from "./kinds";
import type { CSpeller } from "./speller";

/** The compiler has heard the name: from a forward declaration, or the typedef itself. */
const DECLARED = 1;
const IN_PROGRESS = 2;
const COMPLETE = 3;

/** Writes top-level C definitions, each once and after all that it mentions. */
export class Definitions {
  readonly dependencies: Dependencies;
  private readonly records: RecordView;
  private readonly states: Uint8Array;

  constructor(private readonly speller: CSpeller) {
    this.records = speller.records;
    this.dependencies = new Dependencies(speller.records, speller.budget, speller.environment);
    this.states = new Uint8Array(speller.records.endId);
  }

  /** Writes whatever is still missing for this type to be used. The last of it stays in the draft. */
  require(root: i32): void {
    const needed = this.dependencies.neededBy(root);
    for (let i = 0; i < needed.length; i++) this.define(needed[i] as i32);
  }

  private define(id: i32): void {
    if (this.states[id] === COMPLETE) return;
    const kind = this.records.kind(id);
    this.speller.draft.subject = id;
    if (isComposite(kind)) {
      this.introduceItems(id, id, 0);
      this.speller.composite(id, 0);
      this.endStatement();
    } else if (isEnum(kind)) {
      this.speller.enumeration(id, 0);
      this.endStatement();
    } else {
      this.introduce(id, 0, 0);
    }
    this.states[id] = COMPLETE;
  }

  /** Declares the names that spelling this type inside the definition of `owner` will mention. */
  private introduce(outermost: i32, owner: i32, outerDepth: i32): void {
    const records = this.records;
    let id = outermost;
    let depth = outerDepth;
    for (; isWrapper(records.kind(id)) && depth <= MAX_DEFINITION_DEPTH; depth++) {
      id = records.target(id);
    }
    this.speller.budget.step(id, depth, 1 + depth - outerDepth);
    const state = this.states[id];
    if (state === COMPLETE) return;
    if (records.kind(id) === uapi.BTF_KIND_FUNC_PROTO) {
      this.introduce(records.target(id), owner, depth + 1);
      this.introduceItems(id, owner, depth);
    } else if (!isComposite(records.kind(id))) {
      this.complete(id, depth);
    } else if (records.nameOffset(id) === 0) {
      if (state === IN_PROGRESS) return;
      this.states[id] = IN_PROGRESS;
      this.introduceItems(id, owner, depth);
      this.states[id] = 0;
    } else if (id !== owner && state !== DECLARED) {
      this.states[id] = DECLARED;
      this.declareTag(id);
    }
  }

  private introduceItems(id: i32, owner: i32, depth: i32): void {
    const count = this.records.count(id);
    this.speller.budget.step(id, depth, count);
    for (let i = 0; i < count; i++) {
      const type = this.records.itemType(id, i);
      if (this.states[type] !== COMPLETE) this.introduce(type, owner, depth + 1);
    }
  }

  /** For the kinds whose introduction is all that there is to write. */
  private complete(id: i32, depth: i32): void {
    const kind = this.records.kind(id);
    if (kind === uapi.BTF_KIND_TYPEDEF) {
      if (this.states[id] !== IN_PROGRESS) {
        this.states[id] = IN_PROGRESS;
        this.introduce(this.records.target(id), id, depth + 1);
      }
      if (this.states[id] !== COMPLETE) this.typedef(id);
    } else if (kind === uapi.BTF_KIND_FWD) {
      this.declareTag(id);
    } else if (kind === uapi.BTF_KIND_INT) {
      const meaning = armInteger(this.records, id);
      if (meaning.length > 0) this.alias(id, meaning);
    }
    this.states[id] = COMPLETE;
  }

  private typedef(id: i32): void {
    const records = this.records;
    // Every compiler has this one already.
    if (records.isNamed(id, "__builtin_va_list")) return;
    // Old versions of GCC describe this one as void.
    const isVaList =
      records.target(id) === 0 &&
      records.isNamed(id, "__gnuc_va_list") &&
      this.speller.names.claim(id) === 1;
    this.alias(id, isVaList ? "__builtin_va_list" : "");
  }

  private alias(id: i32, meaning: string): void {
    this.speller.typedef(id, meaning);
    this.endStatement();
  }

  private declareTag(id: i32): void {
    this.speller.tag(id);
    this.endStatement();
  }

  private endStatement(): void {
    this.speller.draft.end(";\n\n");
  }
}

/** GCC's Arm vector types appear as integers that no other compiler knows. Empty for the others. */
function armInteger(records: RecordView, id: i32): string {
  if (records.isNamed(id, "__Poly8_t")) return "unsigned char";
  if (records.isNamed(id, "__Poly16_t")) return "unsigned short";
  if (records.isNamed(id, "__Poly64_t")) return "unsigned long long";
  return records.isNamed(id, "__Poly128_t") ? "unsigned __int128" : "";
}
