import { FormatError } from "../../base/errors";
import { groupBy } from "../../base/records";
import type { BpfMap } from "../../map/map";
import { mapTraits, mapTypeName } from "../../map/traits";
import { type AppStep, planned } from "../steps";
import type { MapRecord, UpgradeRecord } from "../store/record";
import type { Parts } from "../store/version";
import { counterpart, definitionChanges, entryCarriers, roleOf } from "./definitions";
import { EntryCopier } from "./entries";
import { Losses } from "./losses";
import { carrySlots, filledSlots, isProgramArray } from "./slots";
import { orMisfit } from "./values";
import { pairVariables, type Variable, VariableCopier, variablesOf } from "./variables";

type Pair = readonly [from: MapRecord, to: MapRecord];

/** The entries of these can be read and written back, unless they hold a program too. */
const DEVICE_MAPS = ["devmap", "devmap_hash", "cpumap"];

/** Carries the state of the maps that are not kept from one version to the next. */
export class Transfer {
  /** What each old map held when it was copied. */
  readonly snapshots = new Map<string, Buffer[]>();
  private readonly losses: Losses;
  private readonly lines = new Map<MapRecord, string[]>();
  private readonly converted = new Set<MapRecord>();

  constructor(
    private readonly old: Parts,
    private readonly next: Parts,
    private readonly words: Pick<UpgradeRecord, "discard" | "reset">,
  ) {
    this.losses = new Losses(words.discard);
  }

  /** Fills the new maps, and gives the plan. Throws a StateLossError that names every loss. */
  async firstPass(signal: AbortSignal | undefined): Promise<AppStep[]> {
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
    this.copyVariables();
    this.losses.requireNone();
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
    const contested = this.catchUpVariables(snapshots);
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
    return new EntryCopier(
      ...maps,
      entryCarriers([from, this.old.btf], [to, this.next.btf], (it) =>
        this.losses.names(from.name, it),
      ),
    );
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

  /** The variables whose map is not kept. */
  private movingVariables(): ReturnType<typeof pairVariables> {
    return pairVariables(this.old, this.next).filter(
      ({ from, to }) =>
        from.map.id !== to?.map.id && !to?.map.shared && this.old.map(from.map.name),
    );
  }

  private copyVariables(): void {
    if (!this.next.btf) return;
    const constants = new Set(variablesOf(this.next, "constants").map(({ name }) => name));
    for (const { from, to } of this.movingVariables()) {
      const { name, map } = from;
      const place = to?.map ?? counterpart(map, this.next.maps) ?? map;
      this.converted.add(place);
      if (!this.snapshots.has(map.name))
        this.snapshots.set(map.name, [this.old.map(map.name)?.lookup(0) as Buffer]);
      if (!to && constants.has(name)) this.say(place, `${name} is a constant now`);
      else if (!to) this.say(place, this.losses.add(map, `the variable ${name} is gone`, name));
      else if (this.words.reset.includes(name)) this.say(place, `${name} is set anew`);
      else this.say(place, ...this.copyVariable(from, to));
    }
  }

  private copyVariable(from: Variable, to: Variable): string[] {
    const map = this.next.map(to.map.name) as BpfMap;
    const changes = orMisfit(() => {
      const copier = new VariableCopier(from, to, this.losses);
      copier.copy(this.snapshots.get(from.map.name)?.[0] as Buffer, map);
      return copier.changes;
    });
    if (changes instanceof FormatError)
      return [this.losses.add(from.map, changes.message, from.name)];
    return this.losses.addChanges(from.map, changes);
  }

  /** Gives the names of those whose last change could not be brought over. */
  private catchUpVariables(snapshots: ReadonlyMap<string, Buffer>): string[] {
    const contested: string[] = [];
    for (const [{ name }, variables] of groupBy(this.movingVariables(), (it) => it.from.map)) {
      const [snapshot, latest] = [snapshots.get(name), this.old.map(name)?.lookup(0) as Buffer];
      if (!snapshot || snapshot.equals(latest)) continue;
      for (const { from, to } of variables) {
        if (!to || this.words.reset.includes(from.name)) continue;
        const map = this.next.map(to.map.name) as BpfMap;
        const copier = orMisfit(() => new VariableCopier(from, to, this.losses));
        if (copier instanceof VariableCopier && !copier.catchUp(snapshot, latest, map))
          contested.push(from.name);
      }
    }
    return contested;
  }
}

function isFrozen(map: BpfMap): boolean {
  return map.fd.details()("frozen") === "1";
}

function entriesText(count: number): string {
  return count === 1 ? "1 entry" : `${count} entries`;
}
