import { MAX_DEFINITION_DEPTH } from "../../limits";
import * as uapi from "../../uapi/btf";
import { COMMON_WORDS } from "../shapes";
import type { TypeId } from "../types";
import { Dependencies } from "./dependencies";
import { IS_COMPOSITE, IS_ENUM, IS_WRAPPER, TARGET_WORD } from "./kinds";
import type { CSpeller } from "./speller";

/** The compiler has heard the name: from a forward declaration, or the typedef itself. */
const DECLARED = 1;
const IN_PROGRESS = 2;
const COMPLETE = 3;

/** Text is handed on in pieces of about this size. */
const PIECE_BYTES = 64 * 1024;
const UNDERSCORE = 0x5f;

/** GCC's Arm vector types, which appear as integers that no other compiler knows. */
const ARM_INTEGERS: ReadonlyMap<string, string> = new Map([
  ["__Poly8_t", "unsigned char"],
  ["__Poly16_t", "unsigned short"],
  ["__Poly64_t", "unsigned long long"],
  ["__Poly128_t", "unsigned __int128"],
]);

/** Writes top-level C definitions, each once and after all that it mentions. */
export class Definitions {
  readonly dependencies: Dependencies;
  private readonly states: Uint8Array;

  constructor(
    private readonly speller: CSpeller,
    private readonly write: (bytes: Buffer) => void,
  ) {
    this.dependencies = new Dependencies(speller.records, speller.effort);
    this.states = new Uint8Array(speller.records.endId);
  }

  /** Writes whatever is still missing for this type to be used. */
  require(root: TypeId): void {
    for (const id of this.dependencies.of(root)) if (this.states[id] !== COMPLETE) this.define(id);
  }

  /** Hands on what is still in the speller's draft. */
  flush(): void {
    this.write(this.speller.draft.take());
  }

  private define(id: TypeId): void {
    const { speller } = this;
    const kind = speller.records.kinds[id] as number;
    if (IS_COMPOSITE[kind]) {
      this.introduceItems(id, 3, id, 0);
      speller.composite(id, 0);
      this.endStatement();
    } else if (IS_ENUM[kind]) {
      speller.enumeration(id, 0);
      this.endStatement();
    } else {
      this.introduce(id, 0, 0);
    }
    this.states[id] = COMPLETE;
  }

  /** Declares the names that spelling this type inside the definition of `owner` will mention. */
  private introduce(outermost: TypeId, owner: TypeId, outerDepth: number): void {
    const { speller, states } = this;
    const { kinds, words, starts } = speller.records;
    let id = outermost;
    let depth = outerDepth;
    let kind = kinds[id] as number;
    for (; IS_WRAPPER[kind] && depth <= MAX_DEFINITION_DEPTH; depth++) {
      id = words[(starts[id] as number) + (TARGET_WORD[kind] as number)] as number;
      kind = kinds[id] as number;
    }
    speller.effort.step(id, depth, 1 + depth - outerDepth);
    const state = states[id];
    if (state === COMPLETE) return;
    if (kind === uapi.BTF_KIND_FUNC_PROTO) {
      this.introduce(words[(starts[id] as number) + 2] as number, owner, depth + 1);
      this.introduceItems(id, 2, owner, depth);
    } else if (!IS_COMPOSITE[kind]) {
      this.complete(id, depth);
    } else if (words[starts[id] as number] === 0) {
      if (state === IN_PROGRESS) return;
      states[id] = IN_PROGRESS;
      this.introduceItems(id, 3, owner, depth);
      states[id] = 0;
    } else if (id !== owner && state !== DECLARED) {
      states[id] = DECLARED;
      speller.tag(id);
      this.endStatement();
    }
  }

  private introduceItems(id: TypeId, stride: number, owner: TypeId, depth: number): void {
    const { states } = this;
    const { records, effort } = this.speller;
    const { words } = records;
    const count = records.count(id);
    effort.step(id, depth, count);
    let at = (records.starts[id] as number) + COMMON_WORDS;
    for (let left = count; left > 0; left--, at += stride) {
      const type = words[at + 1] as number;
      if (states[type] !== COMPLETE) this.introduce(type, owner, depth + 1);
    }
  }

  /** For the kinds whose introduction is all that there is to write. */
  private complete(id: TypeId, depth: number): void {
    const { speller, states } = this;
    const { records } = speller;
    const kind = records.kind(id);
    if (kind === uapi.BTF_KIND_TYPEDEF) {
      if (states[id] !== IN_PROGRESS) {
        states[id] = IN_PROGRESS;
        this.introduce(records.target(id), id, depth + 1);
      }
      if (states[id] !== COMPLETE) this.typedef(id);
    } else if (kind === uapi.BTF_KIND_FWD) {
      speller.tag(id);
      this.endStatement();
    } else if (kind === uapi.BTF_KIND_INT) {
      const meaning = ARM_INTEGERS.get(records.string(records.nameOffset(id)));
      if (meaning) {
        speller.typedef(id, meaning);
        this.endStatement();
      }
    }
    states[id] = COMPLETE;
  }

  private typedef(id: TypeId): void {
    const { records, names } = this.speller;
    const offset = records.nameOffset(id);
    // Most names are not worth making a string of.
    const name = records.strings[offset + 1] === UNDERSCORE ? records.string(offset) : "";
    // Every compiler has this one already.
    if (name === "__builtin_va_list") return;
    // Old versions of GCC describe this one as void.
    const isVaList =
      records.target(id) === 0 && name === "__gnuc_va_list" && names.keepsItsName(id);
    this.speller.typedef(id, isVaList ? "__builtin_va_list" : undefined);
    this.endStatement();
  }

  private endStatement(): void {
    const { draft } = this.speller;
    draft.text(";\n\n");
    if (draft.length > PIECE_BYTES) this.flush();
  }
}
