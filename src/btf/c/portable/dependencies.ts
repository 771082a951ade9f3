import * as uapi from "../../../uapi/btf";
import type { i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import type { Environment } from "./draft";
import { isComposite, isEnum, isModifier } from "./kinds";
import { Fault } from "./requests";
import type { WorkBudget } from "./work-budget";

const OPEN = 1;
const SETTLED = 2;

/**
 * Finds the definitions that C needs before a type, in an order that it accepts. A named struct
 * behind a pointer is not among them, since a forward declaration will do.
 */
export class Dependencies {
  private readonly states: Uint8Array;
  private readonly found: i32[] = [];

  constructor(
    private readonly records: RecordView,
    private readonly budget: WorkBudget,
    private readonly environment: Environment,
  ) {
    const states = new Uint8Array(records.endId);
    states[0] = SETTLED;
    this.states = states;
  }

  /**
   * The definitions that `id` needs and that no earlier call gave, with its own last. The list is
   * valid until the next call.
   */
  neededBy(id: i32): i32[] {
    this.found.length = 0;
    this.visit(id, false, 0);
    return this.found;
  }

  /** Whether all that the type needs has been given. */
  isSettled(id: i32): boolean {
    return this.states[id] === SETTLED;
  }

  /** Tells whether a typedef of this type can be defined now, even if it is only pointed to. */
  private visit(id: i32, pointedTo: boolean, depth: i32): boolean {
    if (this.isSettled(id)) return true;
    const records = this.records;
    const kind = records.kind(id);
    const isNamed = records.nameOffset(id) !== 0;
    const target = records.target(id);
    this.budget.step(id, depth, 1);
    if (isComposite(kind)) {
      if (pointedTo && isNamed) return false;
      if (this.states[id] === OPEN) this.environment.refuse(Fault.ContainsItself, id);
      this.states[id] = OPEN;
      this.visitItems(id, false, depth);
      return this.settle(id, isNamed);
    }
    if (isEnum(kind) || kind === uapi.BTF_KIND_FWD) {
      // An anonymous enum that some type uses is defined in that place.
      return this.settle(id, isNamed || records.used[id] === 0);
    }
    if (isModifier(kind)) return this.visit(target, pointedTo, depth + 1);
    switch (kind) {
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
        return this.visitItems(id, pointedTo, depth) || isReady;
      }
      default:
        this.settle(id, false);
        return false;
    }
  }

  private visitItems(id: i32, pointedTo: boolean, depth: i32): boolean {
    const count = this.records.count(id);
    this.budget.step(id, depth, count);
    let anyIsReady = false;
    for (let i = 0; i < count; i++) {
      if (this.visit(this.records.itemType(id, i), pointedTo, depth + 1)) anyIsReady = true;
    }
    return anyIsReady;
  }

  private settle(id: i32, isDefinition: boolean): boolean {
    this.states[id] = SETTLED;
    if (isDefinition) this.found.push(id);
    return true;
  }
}
