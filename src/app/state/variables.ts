import { viewOf } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { groupBy } from "../../base/records";
import type { Btf } from "../../btf/btf";
import type { LayoutChange } from "../../btf/value/convert";
import type { EntryLayout } from "../../map/layout";
import type { BpfMap } from "../../map/map";
import { Mapping } from "../../sys/mmap";
import { BPF_F_MMAPABLE } from "../../uapi/bpf";
import type { MapRecord } from "../store/record";
import type { Parts } from "../store/version";
import { type Role, roleOf } from "./definitions";
import type { Losses } from "./losses";
import { mergeValue, orMisfit, type Typed, typed, type ValueCarrier, valueCarrier } from "./values";

/** A version before its maps exist. */
export type Declarations = Pick<Parts, "maps" | "btf">;

export interface Variable extends Typed {
  readonly name: string;
  readonly map: MapRecord;
  readonly offset: number;
}

export function variablesIn(map: MapRecord, btf: Btf | undefined): Variable[] {
  const section = map.section && btf?.find(map.section.name, "datasec");
  if (!btf || !section) return [];
  return btf.expect(section, "datasec").entries.map(({ type: id, offset, size }) => {
    const { name, type } = btf.expect(id, "var");
    return { name, map, offset, ...typed(btf, type, size) };
  });
}

export function variablesOf({ maps, btf }: Declarations, role: Role = "variables"): Variable[] {
  return maps.filter((map) => roleOf(map) === role).flatMap((map) => variablesIn(map, btf));
}

export function hasSameVariables(old: readonly Variable[], now: readonly Variable[]): boolean {
  return (
    old.length === now.length &&
    old.every((from, index) => {
      const to = now[index] as Variable;
      const carrier = orMisfit(() => valueCarrier(from, to, to.name));
      const isInPlace = from.name === to.name && from.offset === to.offset;
      return isInPlace && !(carrier instanceof FormatError) && carrier.isSame;
    })
  );
}

/** Each old variable with the new one of its name, in whichever section. Equal names pair up in order. */
export function pairVariables(
  old: Declarations,
  now: Declarations,
): { from: Variable; to: Variable | undefined }[] {
  const byName = groupBy(variablesOf(now), ({ name }) => name);
  return variablesOf(old).map((from) => ({ from, to: byName.get(from.name)?.shift() }));
}

/** Carries one variable's value from the bytes of its old section into its new map. */
export class VariableCopier {
  readonly changes: readonly LayoutChange[];
  private readonly carrier: ValueCarrier;

  /** Throws a FormatError if the types cannot be matched. */
  constructor(
    private readonly from: Variable,
    private readonly to: Variable,
    losses: Losses,
  ) {
    if (from.map.type !== to.map.type)
      throw new FormatError(`${from.name} has a value for each CPU in only one of the versions`);
    this.carrier = valueCarrier(from, to, from.name, losses.consent(from.map));
    this.changes = this.carrier.changes;
  }

  /** Throws a FormatError if the value does not fit. */
  copy(snapshot: Buffer, map: BpfMap): void {
    const value = this.convert(snapshot, map.layout);
    changeSection(map, (section) => this.write(value, section, map.layout));
  }

  /** Brings over a change since the snapshot. False if it is lost. */
  catchUp(snapshot: Buffer, latest: Buffer, map: BpfMap): boolean {
    const { layout } = map;
    const [before, after] = [snapshot, latest].map((it) =>
      orMisfit(() => this.convert(it, layout)),
    );
    // A value that never fitted was discarded with the user's consent.
    if (!(before instanceof Buffer)) return true;
    if (!(after instanceof Buffer)) return false;
    if (before.equals(after)) return true;
    return changeSection(map, (section) => {
      const present = this.read(section, layout);
      const merged = Buffer.from(present);
      const isWhole = mergeValue(merged, before, after, layout.slots);
      if (!merged.equals(present)) this.write(merged, section, layout);
      return isWhole;
    });
  }

  /** Its value on each CPU, end to end. */
  private convert(section: Buffer, { slots }: EntryLayout): Buffer {
    const { from, to } = this;
    const value = Buffer.alloc(slots * to.size);
    for (let cpu = 0; cpu < slots; cpu++) {
      const at = (cpu * section.length) / slots + from.offset;
      this.carrier.convert(viewOf(section), at, viewOf(value), cpu * to.size);
    }
    return value;
  }

  private read(section: Buffer, { slots, slotSize }: EntryLayout): Buffer {
    const { offset, size } = this.to;
    const starts = Array.from({ length: slots }, (_, cpu) => cpu * slotSize + offset);
    return Buffer.concat(starts.map((at) => section.subarray(at, at + size)));
  }

  private write(value: Buffer, section: Buffer, { slots, slotSize }: EntryLayout): void {
    const { offset, size } = this.to;
    for (let cpu = 0; cpu < slots; cpu++)
      value.copy(section, cpu * slotSize + offset, cpu * size, (cpu + 1) * size);
  }
}

/** Lends a section's bytes, and keeps the changes. In shared memory, its other variables are left alone. */
function changeSection<T>(map: BpfMap, change: (section: Buffer) => T): T {
  const { map_flags, value_size } = map.info();
  if (map_flags & BPF_F_MMAPABLE) {
    using memory = new Mapping(map.fd, { length: value_size, writable: true });
    return change(memory.view());
  }
  const section = map.lookup(0) as Buffer;
  const original = Buffer.from(section);
  const result = change(section);
  if (!section.equals(original)) map.update(0, section);
  return result;
}
