import { FormatError } from "../../base/errors";
import { requireSamePrefixes } from "../../map/bulk/convert";
import type { BpfMap } from "../../map/map";
import { mapTraits, mapTypeName } from "../../map/traits";
import { type AppStep, planned } from "../steps";
import type { MapRecord, UpgradeRecord } from "../store/record";
import type { Parts } from "../store/version";
import { counterpart, definitionChanges, entryCarriers, roleOf } from "./definitions";
import { EntryCopier } from "./entries";
import { Losses, type StateLoss } from "./losses";
import { carrySlots, filledSlots, isProgramArray } from "./slots";
import { orMisfit } from "./values";
import { VariableTransfer } from "./variable-transfer";

type Pair = readonly [from: MapRecord, to: MapRecord];

/** The entries of these can be read and written back, unless they hold a program too. */
const DEVICE_MAPS = ["devmap", "devmap_hash", "cpumap"];

/** Carries the state of the maps that are not kept from one version to the next. */
export class Transfer {
  /** What each old map held when it was copied. */
  readonly snapshots = new Map<string, Buffer[]>();
  private readonly losses: Losses;
  private readonly variables: VariableTransfer;
  private readonly lines = new Map<MapRecord, string[]>();
  private readonly converted = new Set<MapRecord>();

  constructor(
    private readonly old: Parts,
    private readonly next: Parts,
    private readonly words: Pick<UpgradeRecord, "discard" | "reset">,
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
    const gone = old.maps.filter((map) => !counterpart(map, next.maps));
    for (const map of gone) this.drop(map);
    // What is copied last has the least time to change, so the large maps go first.
    const pairs = this.pairs().sort(([a], [b]) => b.maxEntries - a.maxEntries);
    for (const [from, to] of pairs) {
      if (to.shared) this.abandon([from, to], `map ${to.id} is given in its place`);
      else if (roleOf(from) === "slots" && roleOf(to) === "slots")
        this.say(to, ...carrySlots([old, from], [next, to], this.losses));
      else if (roleOf(to) === "variables" && !(old.btf && next.btf))
        this.abandon([from, to], "it has changed, and without BTF its variables have no names");
      else if (roleOf(to) === "entries" || roleOf(to) === "slots")
        await this.copyEntries([from, to], signal);
    }
    for (const [map, lines] of this.variables.firstPass(this.snapshots)) {
      this.converted.add(map);
      this.say(map, ...lines);
    }
    this.losses.requireNone(others);
    return [
      ...next.maps.map((map) => planned(this.actionFor(map), "map", map.name, this.lines.get(map))),
      ...gone.map((map) => planned("remove", "map", map.name, this.lines.get(map))),
    ];
  }

  /** Brings over what the old version wrote after the first pass, and tells of what it cannot. */
  async secondPass(
    snapshots: ReadonlyMap<string, Buffer>,
    warn: (text: string) => void,
  ): Promise<void> {
    const contested = this.variables.secondPass(snapshots);
    if (contested.length > 0)
      warn(
        `the old version's last writes to ${contested.join(", ")} are lost, since the new version wrote there too or the value does not fit`,
      );
    for (const [from, to] of this.pairs().sort(([a], [b]) => a.maxEntries - b.maxEntries)) {
      const snapshot = roleOf(from) === "entries" && snapshots.get(from.name);
      if (!snapshot) continue;
      const map = this.next.map(to.name) as BpfMap;
      // It is frozen last, so an earlier attempt has done all this.
      if (isFrozen(map)) continue;
      const { contested, misfits } = await this.copier([from, to]).secondPass(snapshot);
      if (contested > 0)
        warn(
          `map ${to.name}: both versions wrote ${entriesText(contested)} during the switch, and the old version's last writes there are lost`,
        );
      if (misfits > 0)
        warn(`map ${to.name}: ${entriesText(misfits)} written during the upgrade did not fit`);
      if (isFrozen(this.old.map(from.name) as BpfMap)) map.freeze();
    }
  }

  /** After a switch was undone: the entries that the new version added go into the old maps. */
  async returnAdditions(): Promise<void> {
    const reverse = new Transfer(this.next, this.old, this.words);
    for (const [from, to] of this.pairs()) {
      const snapshot = roleOf(from) === "entries" && this.snapshots.get(from.name);
      const copier = orMisfit(() => snapshot && reverse.copier([to, from]));
      if (snapshot && copier instanceof EntryCopier)
        await copier.returnAdditions(Buffer.concat(snapshot));
    }
  }

  /** The maps that both versions have, and do not share. */
  private pairs(): Pair[] {
    return this.next.maps.flatMap((to): Pair[] => {
      const from = counterpart(to, this.old.maps);
      return from && from.id !== to.id && this.old.map(from.name) ? [[from, to]] : [];
    });
  }

  private actionFor(map: MapRecord): AppStep["action"] {
    const from = counterpart(map, this.old.maps);
    if (from?.id === map.id || (!from && map.shared)) return "keep";
    if (!from || !this.old.map(from.name)) return "create";
    return this.converted.has(map) ? "convert" : "replace";
  }

  private say(map: MapRecord, ...lines: string[]): void {
    this.lines.set(map, (this.lines.get(map) ?? []).concat(lines));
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

  private abandon([from, to]: Pair, why: string): void {
    // A shared map lives on with its owner.
    this.say(to, from.shared ? why : this.losses.add(from, why));
  }

  /** Throws a FormatError if no entry of the one map can go into the other. */
  private copier([from, to]: Pair): EntryCopier {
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
    const maps = [this.old.map(from.name), this.next.map(to.name)] as [BpfMap, BpfMap];
    const carriers = entryCarriers(
      [from, this.old.btf],
      [to, this.next.btf],
      this.losses.consent(from),
    );
    if (b.keys === "trie") requireSamePrefixes(carriers.key.changes);
    return new EntryCopier(...maps, carriers);
  }

  private async copyEntries([from, to]: Pair, signal: AbortSignal | undefined): Promise<void> {
    this.say(to, ...definitionChanges(from, to));
    const copier = orMisfit(() => this.copier([from, to]));
    if (copier instanceof FormatError) return this.abandon([from, to], copier.message);
    const { snapshot, copied, misfits, reason } = await copier.firstPass(signal);
    this.snapshots.set(from.name, snapshot);
    this.converted.add(to);
    this.say(
      to,
      ...this.losses.addChanges(from, copier.changes),
      `${entriesText(copied)} to carry over`,
    );
    if (misfits > 0)
      this.say(to, this.losses.add(from, `${entriesText(misfits)} will not fit: ${reason}`));
  }
}

function isFrozen(map: BpfMap): boolean {
  return map.fd.details()("frozen") === "1";
}

function entriesText(count: number): string {
  return count === 1 ? "1 entry" : `${count} entries`;
}
