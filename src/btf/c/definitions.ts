import * as uapi from "../../uapi/btf";
import type { TypeId } from "../types";
import { Dependencies } from "./dependencies";
import { isModifierKind } from "./layout";
import type { CSpeller } from "./speller";

/** The compiler has heard the name: from a forward declaration, or the typedef itself. */
const DECLARED = 1;
const IN_PROGRESS = 2;
const COMPLETE = 4;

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
  private readonly flags: Uint8Array;

  constructor(
    private readonly speller: CSpeller,
    private readonly write: (text: string) => void,
  ) {
    this.dependencies = new Dependencies(speller.records, speller.effort);
    this.flags = new Uint8Array(speller.records.endId);
  }

  /** Writes whatever is still missing for this type to be used. */
  require(root: TypeId): void {
    for (const id of this.dependencies.of(root)) this.define(id);
  }

  private define(id: TypeId): void {
    const { speller, flags } = this;
    if (this.has(id, COMPLETE)) return;
    const kind = speller.records.kind(id);
    if (kind === uapi.BTF_KIND_STRUCT || kind === uapi.BTF_KIND_UNION) {
      this.introduceItems(id, id, 0);
      this.statement(speller.composite(id));
    } else if (kind === uapi.BTF_KIND_ENUM || kind === uapi.BTF_KIND_ENUM64) {
      this.statement(speller.enumeration(id));
    } else {
      this.introduce(id, 0, 0);
    }
    flags[id] = COMPLETE;
  }

  /** Declares the names that spelling this type inside the definition of `owner` will mention. */
  private introduce(id: TypeId, owner: TypeId, depth: number): void {
    if (this.has(id, COMPLETE)) return;
    const { speller, flags } = this;
    const { records } = speller;
    const kind = records.kind(id);
    speller.effort.step(id, depth);
    switch (kind) {
      case uapi.BTF_KIND_STRUCT:
      case uapi.BTF_KIND_UNION:
        if (records.nameOffset(id) === 0) {
          if (this.has(id, IN_PROGRESS)) return;
          flags[id] = IN_PROGRESS;
          this.introduceItems(id, owner, depth);
          flags[id] = 0;
        } else if (id !== owner && !this.has(id, DECLARED)) {
          flags[id] = DECLARED;
          this.statement(speller.tag(id));
        }
        return;
      case uapi.BTF_KIND_TYPEDEF:
        if (!this.has(id, IN_PROGRESS)) {
          flags[id] = IN_PROGRESS;
          this.introduce(records.target(id), id, depth + 1);
          if (this.has(id, COMPLETE)) return;
        }
        this.typedef(id);
        break;
      case uapi.BTF_KIND_FWD:
        this.statement(speller.tag(id));
        break;
      case uapi.BTF_KIND_INT: {
        const name = speller.names.of(id);
        if (ARM_INTEGERS.has(name)) this.statement(`typedef ${ARM_INTEGERS.get(name)} ${name}`);
        break;
      }
      case uapi.BTF_KIND_FUNC_PROTO:
        this.introduce(records.target(id), owner, depth + 1);
        this.introduceItems(id, owner, depth);
        return;
      default:
        if (kind === uapi.BTF_KIND_PTR || kind === uapi.BTF_KIND_ARRAY || isModifierKind(kind)) {
          this.introduce(records.target(id), owner, depth + 1);
          return;
        }
    }
    flags[id] = COMPLETE;
  }

  private introduceItems(id: TypeId, owner: TypeId, depth: number): void {
    const { records, effort } = this.speller;
    const count = records.count(id);
    effort.spend(id, count);
    for (let i = 0; i < count; i++) {
      const type = records.itemType(id, i);
      if (this.flags[type] !== COMPLETE) this.introduce(type, owner, depth + 1);
    }
  }

  private typedef(id: TypeId): void {
    const { records, names } = this.speller;
    // Every compiler has this one already.
    if (names.identifierAt(records.nameOffset(id)) === "__builtin_va_list") return;
    const name = names.of(id);
    // Old versions of GCC describe this one as void.
    const isVaList = records.target(id) === 0 && name === "__gnuc_va_list";
    const declaration = isVaList
      ? `__builtin_va_list ${name}`
      : this.speller.declaration(records.target(id), name);
    this.statement(`typedef ${declaration}`);
  }

  private has(id: TypeId, flag: number): boolean {
    return ((this.flags[id] as number) & flag) !== 0;
  }

  private statement(text: string): void {
    this.write(`${text};\n\n`);
  }
}
