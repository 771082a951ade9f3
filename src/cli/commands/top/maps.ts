import { markedBytes, sizeText } from "../../../machine";
import { type Estimated, totalMemory } from "../../../map";
import type { MapUsage, MapUsageSample, MapUsageSampler } from "../../../monitor";
import { type JsonRecord, printable } from "../../../text";
import { timeOfDay } from "../../output/clock";
import { renderTable } from "../../output/table";
import type { Column } from "../../output/view";
import { warnOfUnseen } from "../shared/machine";
import type { TopSubject } from "./loop";
import { timed } from "./loop";
import { byText, rounded } from "./view";

/** Figures fall, and ids and words rise. */
const ORDERS = {
  memory: (a, b) => (b.memory ?? 0) - (a.memory ?? 0),
  fill: (a, b) => (b.fill ?? -1) - (a.fill ?? -1),
  growth: (a, b) => (b.growthPerSecond ?? 0) - (a.growthPerSecond ?? 0),
  owner: (a, b) => byText(a.owner, b.owner),
  id: (a, b) => a.id - b.id,
  name: (a, b) => byText(a.name, b.name),
  type: (a, b) => byText(a.type, b.type),
} satisfies Record<string, (a: MapUsage, b: MapUsage) => number>;

export type MapSortKey = keyof typeof ORDERS;

export const MAP_SORT_KEYS = Object.keys(ORDERS) as MapSortKey[];

type OwnerTotal = MapUsageSample["owners"][number];

const MOST_OWNERS_ON_SCREEN = 5;
const HELP = "sort: m memory  f fill  g growth  o owner  i id  n name  t type   q quit";

/** A table for a program to read has bytes, and one for a person has units. */
function mapColumns(
  size: (bytes: number, estimated?: Estimated) => string | number,
): Column<MapUsage>[] {
  return [
    { title: "ID", cell: (it) => it.id },
    { title: "TYPE", cell: (it) => it.type },
    { title: "NAME", cell: (it) => it.name },
    { title: "MEMORY", cell: (it) => it.memory && size(it.memory, it.estimated) },
    { title: "USED", cell: (it) => it.used },
    { title: "CAPACITY", cell: (it) => it.maxEntries },
    { title: "FILL%", cell: (it) => it.fill && rounded(100 * it.fill, 1) },
    { title: "GROWTH/S", cell: (it) => it.growthPerSecond && rounded(it.growthPerSecond, 1) },
    { title: "OWNER", cell: (it) => it.owner },
  ];
}

/** As wide as `>~999.9 MB`. */
const alignedSize = (bytes: number, estimated?: Estimated): string =>
  sizeText(bytes, estimated).padStart(10);

const OWNER_COLUMNS: readonly Column<OwnerTotal>[] = [
  { title: "MEMORY", cell: (it) => alignedSize(it.memory, it.estimated) },
  { title: "MAPS", cell: (it) => it.maps },
  { title: "OWNER", cell: (it) => it.owner },
];

function totalsLine({ time, maps, owners }: MapUsageSample): string {
  const { memory, estimated } = totalMemory(owners);
  return `${timeOfDay(Math.floor(time / 1000))}  ${maps.length} maps  ${sizeText(memory, estimated)}`;
}

function usageRecord(
  { time, seconds, owners }: MapUsageSample,
  maps: readonly MapUsage[],
): JsonRecord {
  return {
    time: new Date(time).toISOString(),
    seconds: rounded(seconds, 6),
    maps: maps.map((it) => ({
      id: it.id,
      type: it.type,
      name: it.name || undefined,
      bytes_memlock: it.memory,
      estimated: it.estimated,
      max_entries: it.maxEntries,
      used: it.used ?? null,
      fill_percent: it.fill === undefined ? null : rounded(100 * it.fill, 3),
      growth_per_second: it.growthPerSecond === undefined ? null : rounded(it.growthPerSecond, 3),
      owner: it.owner,
    })),
    owners: owners.map(({ owner, maps, memory, estimated }) => ({
      owner,
      maps,
      bytes_memlock: memory,
      estimated,
    })),
  };
}

export function mapsSubject(
  sampler: Pick<MapUsageSampler, "sample">,
  firstSort: MapSortKey,
): TopSubject<MapUsageSample> {
  let sort = firstSort;
  let latest: MapUsageSample | undefined;
  const ordered = ({ maps }: MapUsageSample): MapUsage[] =>
    [...maps].sort((a, b) => ORDERS[sort](a, b) || ORDERS.memory(a, b));
  const linesOf = (table: string): string[] => table.trimEnd().split("\n");
  const warned = new Set<string>();
  return {
    sample: () => sampler.sample(),
    print(sample, out) {
      if (out.json) out.item(usageRecord(sample, ordered(sample)));
      else if (out.format === "table")
        out.table(timed(mapColumns(markedBytes), sample, out), ordered(sample));
      else {
        out.text(
          `${totalsLine(sample)}\n${renderTable(mapColumns(alignedSize), ordered(sample))}\n`,
        );
        out.table(OWNER_COLUMNS, sample.owners);
      }
      warnOfUnseen({ unseen: sample.unseen.filter((it) => !warned.has(it)) }, out);
      for (const it of sample.unseen) warned.add(it);
    },
    screen: {
      add(sample) {
        latest = sample;
      },
      press(key) {
        sort = MAP_SORT_KEYS.find((it) => it[0] === key) ?? sort;
      },
      lines({ rows }) {
        if (!latest) return [{ text: "Measuring..." }];
        const { owners, unseen } = latest;
        const head = [
          `${totalsLine(latest)}  by ${sort}`,
          ...unseen
            .slice(0, 1)
            .map((it) => printable(`not seen: ${it}${unseen.length > 1 ? ", and more" : ""}`)),
          ...linesOf(renderTable(OWNER_COLUMNS, owners.slice(0, MOST_OWNERS_ON_SCREEN))),
          "",
        ];
        const room = Math.max(rows - head.length - 2, 0);
        const table = linesOf(renderTable(mapColumns(alignedSize), ordered(latest).slice(0, room)));
        return [...head, ...table, HELP].map((text) => ({ text }));
      },
    },
  };
}
