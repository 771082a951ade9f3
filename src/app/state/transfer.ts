import { catchFormatError, FormatError } from "../../base/errors";
import type { Consent } from "../../btf/value/convert";
import { spinLockOffset } from "../../btf/value/mask";
import { bytesShape, type Shape } from "../../btf/value/shape";
import { requireSamePrefixes } from "../../map/bulk/convert";
import type { BpfMap } from "../../map/map";
import { mapTraits, mapTypeName } from "../../map/traits";
import { type Cell, cellsOf } from "../merge/cells";
import { Merger } from "../merge/merger";
import { constantChanges } from "../settings";
import { type AppStep, planned } from "../steps";
import type { MapRecord, UpgradeRecord } from "../store/record";
import type { Parts } from "../store/version";
import { counterpart, definitionChanges, entryCarriers, roleOf } from "./definitions";
import { EntryCopier } from "./entries";
import { Losses, type StateLoss } from "./losses";
import { carrySlots, filledSlots, isProgramArray, slotSnapshot } from "./slots";
import { specialFields } from "./special-fields";
import { typed } from "./values";
import {
  SECTION_KEY,
  type SectionMove,
  sectionCarrier,
  VariableTransfer,
} from "./variable-transfer";
import { sectionShape, variablesIn } from "./variables";

/** Two maps, of which the one takes the other's entries, or with `moves` some of its variables. */
export type Pair = Omit<SectionMove, "moves"> & Partial<SectionMove>;

/** The entries of these can be read and written back, unless they hold a program too. */
const DEVICE_MAPS = ["devmap", "devmap_hash", "cpumap"];

/** Carries the state of the maps that are not kept from one version to the next. */
export class Transfer {
  /** What each old map held when it was copied. */
  readonly snapshots = new Map<string, Buffer[]>();
  readonly losses: Losses;
  readonly variables: VariableTransfer;
  private readonly lines = new Map<MapRecord, string[]>();
  private readonly converted = new Set<MapRecord>();

  constructor(
    private readonly old: Parts,
    private readonly next: Parts,
    words: Pick<UpgradeRecord, "discard" | "reset">,
  ) {
    this.losses = new Losses(words.discard);
    this.variables = new VariableTransfer(old, next, words.reset, this.losses);
  }

  /** Fills the new maps, and gives the plan. Throws a StateLossError that names every loss, `others` too. */
  async firstPass(
    signal: AbortSignal | undefined,
    others: readonly StateLoss[],
  ): Promise<AppStep[]> {
    const { old, next } = this;
    const gone = old.maps.filter((map) => !this.isKept(map) && !this.successor(map));
    for (const map of gone) this.drop(map);
    // What is copied last has the least time to change, so the large maps go first.
    for (const pair of this.pairs().sort((a, b) => b.from.maxEntries - a.from.maxEntries)) {
      const { from, to } = pair;
      if (to.shared) this.abandon(pair, `map ${to.id} is given in its place`);
      else if (roleOf(from) === "slots" && roleOf(to) === "slots") {
        const slots = filledSlots(old, from);
        this.snapshots.set(from.name, [slotSnapshot(slots)]);
        this.say(to, ...carrySlots(slots, [old, from], [next, to], this.losses));
      } else if (roleOf(to) === "variables" && !(old.btf && next.btf))
        this.abandon(pair, "it has changed, and without BTF its variables have no names");
      else if (roleOf(to) === "entries" || roleOf(to) === "slots")
        await this.copyEntries(pair, signal);
    }
    for (const [map, lines] of this.variables.firstPass()) this.say(map, ...lines);
    for (const [name, value] of this.variables.snapshots) this.snapshots.set(name, [value]);
    for (const { to } of this.variables.sections()) this.converted.add(to);
    for (const map of next.maps) {
      const constants = ["constants", "variables"].includes(roleOf(map))
        ? constantChanges(old, next, map)
        : [];
      this.say(map, ...constants, ...this.newHome(map));
    }
    this.losses.requireNone(others);
    return [
      ...next.maps.map((map) => planned(this.actionFor(map), "map", map.name, this.lines.get(map))),
      ...gone.map((map) => planned("remove", "map", map.name, this.lines.get(map))),
    ];
  }

  /** The maps that both versions have, and do not share. */
  pairs(): Pair[] {
    return this.old.maps.flatMap((from) => {
      const to = this.successor(from);
      return to && this.old.map(from.name) ? { from, to } : [];
    });
  }

  /** The old maps with state of the application's own that the new version does not use. */
  replaced(): MapRecord[] {
    return this.old.maps.filter(
      (it) =>
        (!it.shared || (this.successor(it) && !this.successor(it)?.shared)) &&
        roleOf(it) !== "constants" &&
        !this.isKept(it) &&
        this.old.map(it.name),
    );
  }

  /** Throws a FormatError if no entry of the one map can go into the other. */
  copier({ from, to, moves }: Pair, consent: Consent = this.losses.consent(from)): EntryCopier {
    const maps = [this.old.map(from.name), this.next.map(to.name)] as [BpfMap, BpfMap];
    if (moves)
      return new EntryCopier(...maps, { key: SECTION_KEY, value: sectionCarrier(moves, consent) });
    for (const { type, valueSize } of [from, to]) {
      const [{ keys, values, fixed }, name] = [mapTraits(type), mapTypeName(type)];
      const isPlain = values === "data" && keys !== "none" && (keys === "slots" || !fixed);
      if (!isPlain && !(DEVICE_MAPS.includes(name) && valueSize === 4))
        throw new FormatError(`it has changed, and the contents of ${name} maps cannot be copied`);
    }
    const [a, b] = [mapTraits(from.type), mapTraits(to.type)];
    if (
      a.perCpu !== b.perCpu ||
      a.values !== b.values ||
      (a.keys === "trie") !== (b.keys === "trie")
    )
      throw new FormatError(
        `entries cannot go from ${mapTypeName(from.type)} to ${mapTypeName(to.type)}`,
      );
    const carriers = entryCarriers([from, this.old.btf], [to, this.next.btf], consent);
    if (b.keys === "trie") requireSamePrefixes(carriers.key.changes);
    return new EntryCopier(...maps, carriers);
  }

  /** `writes` are by the paths of members, so they serve for either version's map. */
  merger({ to, moves }: Pair, writes = to.writes): Merger {
    const { next } = this;
    const whole = valueShape(to, next);
    const moving = moves
      ? sectionShape(
          to,
          moves.map((it) => it.to),
        )
      : whole;
    const usual = cellsOf(moving, next.btf, writes);
    const stored = usual.map((it): Cell => (it.use === "add" ? { ...it, use: "store" } : it));
    const keys = writes?.storedAt ?? [];
    return new Merger(
      next.map(to.name) as BpfMap,
      (key) => (key.length === 4 && keys.includes(key.readUInt32LE()) ? stored : usual),
      spinLockOffset(whole),
    );
  }

  say(map: MapRecord, ...lines: string[]): void {
    if (lines.length > 0) this.lines.set(map, (this.lines.get(map) ?? []).concat(lines));
  }

  successor(map: MapRecord): MapRecord | undefined {
    const fresh = this.next.maps.filter(({ id }) => !this.old.maps.some((it) => it.id === id));
    return this.isKept(map) ? undefined : counterpart(map, fresh);
  }

  private isKept({ id }: MapRecord): boolean {
    return this.next.maps.some((it) => it.id === id);
  }

  private actionFor(map: MapRecord): AppStep["action"] {
    const isReplacement = this.pairs().some(({ to }) => to === map);
    if (this.old.maps.some(({ id }) => id === map.id) || (!isReplacement && map.shared))
      return "keep";
    if (this.converted.has(map)) return "convert";
    return isReplacement ? "replace" : "create";
  }

  /** Whoever reads the variables through a pin must learn that a section is in several maps. */
  private newHome(map: MapRecord): string[] {
    const isFurther = /-\d+$/.test(map.name) && this.actionFor(map) !== "keep";
    return isFurther && map.variables
      ? [`it holds ${map.variables.map(({ name }) => name).join(", ")}`]
      : [];
  }

  private drop(map: MapRecord): void {
    const role = roleOf(map);
    const holdsNoState =
      map.shared ||
      role === "constants" ||
      // Its variables are looked for one by one.
      (role === "variables" && this.old.btf && this.next.btf) ||
      (isProgramArray(map) && filledSlots(this.old, map).every((slot) => slot.isDeclared));
    if (!holdsNoState) this.say(map, this.losses.add(map, "the new object does not have it"));
  }

  private abandon({ from, to }: Pair, why: string): void {
    // A shared map lives on with its owner.
    this.say(to, from.shared ? why : this.losses.add(from, why));
  }

  private async copyEntries(pair: Pair, signal: AbortSignal | undefined): Promise<void> {
    const [{ from, to }, { old, losses }] = [pair, this];
    this.say(to, ...definitionChanges(from, to));
    const copier = catchFormatError(() => this.copier(pair));
    if (copier instanceof FormatError) return this.abandon(pair, copier.message);
    const { snapshot, copied, misfits, reason } = await copier.firstPass(signal);
    this.snapshots.set(from.name, snapshot);
    this.converted.add(to);
    this.say(
      to,
      ...losses.addChanges(from, copier.changes),
      ...losses.addSpecial(from, specialFields(valueShape(from, old), old.btf, "value")),
      `${entriesText(copied)} to carry over`,
    );
    this.say(to, ...contestLines(to));
    if (misfits > 0)
      this.say(to, losses.add(from, `${entriesText(misfits)} will not fit: ${reason}`));
  }
}

/** What the merge does where both versions write, if that can cost a write. */
function contestLines({ writes }: MapRecord): string[] {
  const ending = "if both versions write one during the switch, the new version's value stays";
  if (!writes) return [`its programs do not show which members count; ${ending}`];
  const { added, stored, storedAt = [], isUpdated } = writes;
  if (stored.length + storedAt.length === 0 && !isUpdated) return [];
  const but = storedAt.length > 0 ? `, but not under the key ${storedAt.join(" or ")}` : "";
  return [
    added.length > 0
      ? `counters: ${added.join(", ")}${but}; of other members, ${ending}`
      : `no member is only added to; ${ending}`,
  ];
}

export function valueShape(map: MapRecord, { btf }: Pick<Parts, "btf">): Shape {
  if (roleOf(map) === "variables") return sectionShape(map, variablesIn(map, btf));
  return typed(btf, map.valueType, map.valueSize).shape ?? bytesShape(map.valueSize);
}

export function entriesText(count: number): string {
  return count === 1 ? "1 entry" : `${count} entries`;
}
