import { groupBy } from "../base/records";
import { Host } from "../host/host";
import { keyOf, type Machine, type MachineMap } from "../machine/model";
import { findOwners, NO_OWNER } from "../machine/owners";
import { readMap } from "../machine/read/maps";
import { type MemoryGauge, memoryGauge } from "../machine/read/memory";
import { readMachine } from "../machine/read/read";
import { ReferenceGraph } from "../machine/references";
import { BpfMap } from "../map/map";
import { type Estimated, totalMemory } from "../map/memory";

/** Finding owners means a look at the whole machine, so it is not done for each sample. */
const OWNERS_LAST_MS = 10_000;

/** One map in a sample. */
export interface MapUsage
  extends Pick<MachineMap, "id" | "type" | "name" | "maxEntries" | "memory" | "estimated"> {
  /** Its entries, or a ring buffer's unread bytes. Undefined for a map that cannot fill up. */
  readonly used: number | undefined;
  /** From 0 to 1. */
  readonly fill: number | undefined;
  /** The change of `used`. A map that is new started at nothing. */
  readonly growthPerSecond: number | undefined;
  /** The pod, container, service, process, directory of pins or hook that it is there for. */
  readonly owner: string;
}

export interface MapUsageSample {
  /** When the period ended, in milliseconds since the epoch. */
  readonly time: number;
  readonly seconds: number;
  /** By id. */
  readonly maps: readonly MapUsage[];
  /** The largest first. Each map counts for one owner. */
  readonly owners: readonly {
    readonly owner: string;
    readonly maps: number;
    readonly memory: number;
    readonly estimated?: Estimated | undefined;
  }[];
  readonly unseen: readonly string[];
}

/**
 * Measures all maps from one call of `sample` to the next. Each call reads every map that can fill up.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export class MapUsageSampler {
  private readonly gauge = readGauge();
  private last = new Map(readEveryMap(this.gauge, []).map((it) => [it.id, usedOf(it)]));
  private lastTime = performance.now();
  private owners = new Map<string, string>();
  private ownersTime = -Infinity;
  private unseenOfMachine: readonly string[] = [];

  sample(): MapUsageSample {
    const unseen: string[] = [];
    const readings = readEveryMap(this.gauge, unseen);
    const [before, now, time] = [this.last, performance.now(), Date.now()];
    const seconds = (now - this.lastTime) / 1000;
    this.last = new Map(readings.map((it) => [it.id, usedOf(it)]));
    this.lastTime = now;
    if (readings.some(({ id }) => !before.has(id)) || now - this.ownersTime >= OWNERS_LAST_MS) {
      const machine = readMachine();
      this.owners = findOwners(new ReferenceGraph(machine));
      this.unseenOfMachine = machine.unseen;
      this.ownersTime = now;
    }
    const growthOf = (it: MachineMap, used: number): number =>
      (used - (before.get(it.id) ?? 0)) / seconds;
    return {
      ...{ time, seconds, ...usageOf(readings, this.owners, growthOf) },
      unseen: [...new Set([...this.unseenOfMachine, ...unseen])],
    };
  }
}

/**
 * The maps of one reading or snapshot, which shows no growth.
 * @throws Nothing.
 * @kernel none
 */
export function mapUsageOf(machine: Machine): MapUsageSample {
  const { time, maps, unseen } = machine;
  return { time, seconds: 0, ...usageOf(maps, findOwners(new ReferenceGraph(machine))), unseen };
}

function usageOf(
  readings: readonly MachineMap[],
  ownerByKey: ReadonlyMap<string, string>,
  growthOf?: (map: MachineMap, used: number) => number,
): Pick<MapUsageSample, "maps" | "owners"> {
  const maps = readings.map((it): MapUsage => {
    const { id, type, name, maxEntries, memory, estimated } = it;
    const used = usedOf(it);
    return {
      ...{ id, type, name, maxEntries, memory, estimated, used },
      fill: used === undefined || maxEntries === 0 ? undefined : used / maxEntries,
      growthPerSecond: used === undefined ? undefined : growthOf?.(it, used),
      owner: ownerByKey.get(keyOf({ kind: "map", id })) ?? NO_OWNER,
    };
  });
  const owners = Array.from(
    groupBy(maps, ({ owner }) => owner),
    ([owner, own]) => ({ owner, maps: own.length, ...totalMemory(own) }),
  );
  return { maps, owners: owners.sort((a, b) => b.memory - a.memory) };
}

function usedOf({ entries, unread }: MachineMap): number | undefined {
  return entries ?? unread;
}

function readGauge(): MemoryGauge {
  using host = new Host();
  return memoryGauge(host);
}

function readEveryMap(gauge: MemoryGauge, unseen: string[]): MachineMap[] {
  using host = new Host();
  return Array.from(BpfMap.all(), (map) => readMap(map, host, gauge, true, unseen));
}
