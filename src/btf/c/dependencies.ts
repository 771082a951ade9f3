import { FormatError } from "../../errors";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import { COMMON_WORDS } from "../shapes";
import type { TypeId } from "../types";
import type { Effort } from "./effort";
import { IS_MODIFIER, TARGET_WORD } from "./kinds";

const OPEN = 1;
export const SETTLED = 2;

/**
 * Finds the definitions that C needs before a type, in an order that it accepts. A named struct
 * behind a pointer is not among them, since a forward declaration will do.
 */
export class Dependencies {
  /** By id: SETTLED once `of` has given all that the type needs. */
  readonly states: Uint8Array;
  private found: TypeId[] = [];

  constructor(
    private readonly records: TypeRecords,
    private readonly effort: Effort,
  ) {
    this.states = new Uint8Array(records.endId);
    this.states[0] = SETTLED;
  }

  /** The definitions that `id` needs and that no earlier call gave, with its own last. */
  of(id: TypeId): TypeId[] {
    this.found = [];
    this.visit(id, false, 0);
    return this.found;
  }

  /** Tells whether a typedef of this type can be defined now, even if it is only pointed to. */
  private visit(id: TypeId, pointedTo: boolean, depth: number): boolean {
    if (this.states[id] === SETTLED) return true;
    const { kinds, words, starts, used } = this.records;
    const kind = kinds[id] as number;
    const record = starts[id] as number;
    const isNamed = words[record] !== 0;
    const target = words[record + (TARGET_WORD[kind] as number)] as number;
    this.effort.step(id, depth);
    switch (kind) {
      case uapi.BTF_KIND_STRUCT:
      case uapi.BTF_KIND_UNION:
        if (pointedTo && isNamed) return false;
        if (this.states[id] === OPEN) throw new FormatError(`BTF type ${id} contains itself`);
        this.states[id] = OPEN;
        this.visitItems(id, 3, false, depth);
        return this.settle(id, isNamed);
      case uapi.BTF_KIND_ENUM:
      case uapi.BTF_KIND_ENUM64:
      case uapi.BTF_KIND_FWD:
        // An anonymous enum that some type uses is defined in that place.
        return this.settle(id, isNamed || used[id] === 0);
      case uapi.BTF_KIND_TYPEDEF: {
        const isReady = this.visit(target, pointedTo, depth + 1);
        return (isReady || !pointedTo) && this.settle(id, true);
      }
      case uapi.BTF_KIND_PTR: {
        const isReady = this.visit(target, true, depth + 1);
        return this.settle(id, false) && isReady;
      }
      case uapi.BTF_KIND_ARRAY:
        return this.visit(target, false, depth + 1);
      case uapi.BTF_KIND_FUNC_PROTO: {
        const isReady = this.visit(target, pointedTo, depth + 1);
        return this.visitItems(id, 2, pointedTo, depth) || isReady;
      }
      default:
        if (IS_MODIFIER[kind]) return this.visit(target, pointedTo, depth + 1);
        this.settle(id, false);
        return false;
    }
  }

  private visitItems(id: TypeId, stride: number, pointedTo: boolean, depth: number): boolean {
    const { records, states } = this;
    const { words } = records;
    const count = records.count(id);
    this.effort.step(id, depth, count);
    let anyIsReady = false;
    let at = (records.starts[id] as number) + COMMON_WORDS;
    for (let left = count; left > 0; left--, at += stride) {
      const type = words[at + 1] as number;
      if (states[type] === SETTLED || this.visit(type, pointedTo, depth + 1)) anyIsReady = true;
    }
    return anyIsReady;
  }

  private settle(id: TypeId, isDefinition: boolean): true {
    this.states[id] = SETTLED;
    if (isDefinition) this.found.push(id);
    return true;
  }
}
