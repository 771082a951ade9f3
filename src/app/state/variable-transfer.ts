import { viewOf } from "../../base/bytes";
import { catchFormatError, FormatError } from "../../base/errors";
import { groupBy } from "../../base/records";
import { writeBits } from "../../btf/value/bits";
import { type Consent, meansTheSame } from "../../btf/value/convert";
import { copyConverter } from "../../btf/value/convert-scalar";
import { isRecord, namedMembers, type Shape, strideOf } from "../../btf/value/shape";
import type { BpfMap } from "../../map/map";
import { presentText } from "../settings";
import type { MapRecord } from "../store/record";
import type { Parts } from "../store/version";
import { counterpart } from "./definitions";
import type { Losses } from "./losses";
import { specialFields } from "./special-fields";
import { type ValueCarrier, valueCarrier } from "./values";
import {
  pairVariables,
  sourceName,
  type Variable,
  type VariablePair,
  variablesOf,
} from "./variables";

type Move = { readonly from: Variable; readonly to: Variable };

/** The variables that go from one map to another. */
export interface SectionMove {
  readonly from: MapRecord;
  readonly to: MapRecord;
  readonly moves: readonly Move[];
}

/** Carries by name the variables that cannot stay where they are. */
export class VariableTransfer {
  /** Those that take the object's value, since their own does not fit. */
  readonly misfits: string[] = [];
  /** What each old map held when it was read. */
  readonly snapshots = new Map<string, Buffer>();

  constructor(
    private readonly old: Parts,
    private readonly next: Parts,
    private readonly reset: readonly string[],
    private readonly losses: Losses,
  ) {}

  /** Gives the plan's lines for each variable, with their map. */
  firstPass(): [MapRecord, string[]][] {
    const { next, losses } = this;
    const constants = new Map(variablesOf(next, "constants").map((it) => [it.name, it]));
    const namesakes = new Set(variablesOf(next).map(sourceName));
    const values = new Map<MapRecord, Buffer>();
    const lines = this.pairs().map(({ from, to }): [MapRecord, string[]] => {
      const { name, map } = from;
      const place = to?.map ?? counterpart(map, next.maps) ?? map;
      const constant = to ? undefined : constants.get(name);
      if (constant) {
        const text = `${name} is a constant now`;
        const [was, now] = [presentText(this.old, from), presentText(next, constant)];
        const isMeant = this.reset.includes(name) || (now !== undefined && was === now);
        return [place, [isMeant ? text : losses.add(map, `${text}, with another value`, name)]];
      }
      const why = namesakes.has(sourceName(from))
        ? "has namesakes, and nothing tells which of the new object's it is"
        : "is gone";
      if (!to) return [place, [losses.add(map, `the variable ${name} ${why}`, name)]];
      if (this.reset.includes(to.name)) return [place, [`${name} is set anew`]];
      if (from.map.id === to.map.id) return [place, []];
      const value = values.get(to.map) ?? (next.map(to.map.name)?.lookup(0) as Buffer);
      values.set(to.map, value);
      return [place, this.copy({ from, to }, value)];
    });
    for (const [{ name }, value] of values) next.map(name)?.update(0, value);
    return lines.filter(([, all]) => all.length > 0);
  }

  sections(): SectionMove[] {
    const moves = this.pairs().filter(
      (it): it is Move =>
        it.to !== undefined &&
        it.from.map.id !== it.to.map.id &&
        ![...this.reset, ...this.misfits].includes(it.to.name),
    );
    const groups = groupBy(moves, ({ from, to }) => `${from.map.id} ${to.map.id}`);
    return Array.from(groups.values(), (all) => {
      const { from, to } = all[0] as Move;
      return { from: from.map, to: to.map, moves: all };
    });
  }

  private pairs(): VariablePair[] {
    return (this.next.btf ? pairVariables(this.old, this.next) : []).filter(
      ({ from, to }) => !to?.map.shared && this.old.map(from.map.name),
    );
  }

  private copy({ from, to }: Move, section: Buffer): string[] {
    const { old, losses } = this;
    const source = old.map(from.map.name) as BpfMap;
    const snapshot = this.snapshots.get(from.map.name) ?? (source.lookup(0) as Buffer);
    this.snapshots.set(from.map.name, snapshot);
    const { slots, slotSize } = (this.next.map(to.map.name) as BpfMap).layout;
    const changes = catchFormatError(() => {
      if (from.map.type !== to.map.type)
        throw new FormatError(`${from.name} has a value for each CPU in only one of the versions`);
      const { convert, changes } = valueCarrier(from, to, from.name, losses.consent(from.map));
      const values = Array.from({ length: slots }, (_, cpu) => {
        const value = Buffer.from(
          section.subarray(cpu * slotSize + to.offset).subarray(0, to.size),
        );
        if (from.shape && to.shape) clearCarried(from.shape, to.shape, value);
        convert(viewOf(snapshot), cpu * source.layout.slotSize + from.offset, viewOf(value), 0);
        return value;
      });
      for (const [cpu, value] of values.entries()) section.set(value, cpu * slotSize + to.offset);
      return changes.map((it) => ({
        ...it,
        text: it.text.replace(/starts as zero$/, "starts with its initial value"),
      }));
    });
    if (changes instanceof FormatError) {
      this.misfits.push(to.name);
      return [losses.add(from.map, changes.message, from.name)];
    }
    return [
      ...losses.addChanges(from.map, changes),
      ...losses.addSpecial(from.map, specialFields(from.shape, old.btf, from.name)),
    ];
  }
}

/** Converts the moving variables of a section, and leaves the other bytes. */
export function sectionCarrier(moves: readonly Move[], consent: Consent): ValueCarrier {
  const steps = moves.map((it) => ({
    ...it,
    ...valueCarrier(it.from, it.to, it.from.name, consent),
  }));
  return {
    changes: [],
    isSame: false,
    convert(source, fromAt, target, toAt) {
      for (const { from, to, convert } of steps)
        convert(source, fromAt + from.offset, target, toAt + to.offset);
    },
  };
}

export const SECTION_KEY: ValueCarrier = { convert: copyConverter(4), changes: [], isSame: true };

/** A conversion expects zeros where it writes. What is new keeps the object's value. */
function clearCarried(from: Shape, to: Shape, value: Buffer): void {
  if (isRecord(from) && isRecord(to) && to.kind !== "union") {
    const olds = new Map(namedMembers(from).map((it) => [it.name, it.shape]));
    for (const { name, offset, shape } of namedMembers(to)) {
      const before = olds.get(name);
      if (before) clearCarried(before, shape, value.subarray(offset));
    }
  } else if (
    from.kind === "array" &&
    to.kind === "array" &&
    !to.isText &&
    !meansTheSame(from, to)
  ) {
    for (let i = 0; i < Math.min(from.length, to.length); i++)
      clearCarried(from.element, to.element, value.subarray(i * strideOf(to)));
  } else if (to.kind === "integer") writeBits(to, viewOf(value), 0, 0n);
  else value.fill(0, 0, to.size);
}
