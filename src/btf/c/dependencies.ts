import { FormatError } from "../../errors";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import type { Effort } from "./effort";
import { isModifierKind } from "./layout";

const OPEN = 1;
const SETTLED = 2;

/**
 * Finds the definitions that C needs before a type, in an order that it accepts. A named struct
 * behind a pointer is not among them, since a forward declaration will do.
 */
export class Dependencies {
  private readonly states: Uint8Array;
  private found: TypeId[] = [];

  constructor(
    private readonly records: TypeRecords,
    private readonly effort: Effort,
  ) {
    this.states = new Uint8Array(records.endId);
    this.states[0] = SETTLED;
  }

  isSettled(id: TypeId): boolean {
    return this.states[id] === SETTLED;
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
    const { records } = this;
    const kind = records.kind(id);
    const isNamed = records.nameOffset(id) !== 0;
    this.effort.step(id, depth);
    switch (kind) {
      case uapi.BTF_KIND_STRUCT:
      case uapi.BTF_KIND_UNION:
        if (pointedTo && isNamed) return false;
        if (this.states[id] === OPEN) throw new FormatError(`BTF type ${id} contains itself`);
        this.states[id] = OPEN;
        this.visitItems(id, false, depth);
        return this.settle(id, isNamed);
      case uapi.BTF_KIND_ENUM:
      case uapi.BTF_KIND_ENUM64:
      case uapi.BTF_KIND_FWD:
        // An anonymous enum that some type uses is defined in that place.
        return this.settle(id, isNamed || records.used[id] === 0);
      case uapi.BTF_KIND_TYPEDEF: {
        const isReady = this.visit(records.target(id), pointedTo, depth + 1);
        return (isReady || !pointedTo) && this.settle(id, true);
      }
      case uapi.BTF_KIND_PTR: {
        const isReady = this.visit(records.target(id), true, depth + 1);
        return this.settle(id, false) && isReady;
      }
      case uapi.BTF_KIND_ARRAY:
        return this.visit(records.target(id), false, depth + 1);
      case uapi.BTF_KIND_FUNC_PROTO: {
        const isReady = this.visit(records.target(id), pointedTo, depth + 1);
        return this.visitItems(id, pointedTo, depth) || isReady;
      }
      default:
        if (isModifierKind(kind)) return this.visit(records.target(id), pointedTo, depth + 1);
        this.settle(id, false);
        return false;
    }
  }

  private visitItems(id: TypeId, pointedTo: boolean, depth: number): boolean {
    let anyIsReady = false;
    const count = this.records.count(id);
    this.effort.spend(id, count);
    for (let i = 0; i < count; i++) {
      if (this.visit(this.records.itemType(id, i), pointedTo, depth + 1)) anyIsReady = true;
    }
    return anyIsReady;
  }

  private settle(id: TypeId, isDefinition: boolean): true {
    this.states[id] = SETTLED;
    if (isDefinition) this.found.push(id);
    return true;
  }
}
