import type { BpfMap } from "../../../map";
import {
  authorText,
  type Change,
  type ChangeCount,
  ChangeCounts,
  type ChangedEntry,
  ChangeMonitor,
  changedObjectText,
} from "../../../monitor";
import type { Context } from "../../command";
import { flag, keywords, needing, ownKeyword } from "../../grammar/combinators";
import { isoTime, preciseTimeOfDay } from "../../output/clock";
import { type EventColumn, EventTable } from "../../output/event-table";
import type { Column } from "../../output/view";
import { mapSelector } from "../map/selector";
import { follow, limitKeywords, type Stream } from "../shared/follow";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import type { Selector } from "../shared/selector";
import { withChoice } from "../shared/snapshot";
import { valueText } from "../shared/step-view";
import { AUTHOR_KEYWORDS } from "../shared/tracing";

export const changeSettings = keywords(
  {
    map: ownKeyword(
      needing(2, withChoice(mapSelector("read"))),
      "Only the changes to this map, and to one that later has its name or its pin.",
    ),
    ...AUTHOR_KEYWORDS,
    failed: ownKeyword(flag, "Only the calls that fail."),
    programs: ownKeyword(
      flag,
      "Also what BPF programs update and delete in MAP, and its evictions.",
    ),
    where: WHERE,
    summary: ownKeyword(
      flag,
      "Print only counts by author, object, operation and result, at the end.",
    ),
    ...limitKeywords("events"),
  },
  notAKeyword,
);

function entryText({ key, value }: ChangedEntry): string {
  return [key, value]
    .flatMap((it, index) => (it === undefined ? [] : `${index ? "= " : ""}${valueText(it)}`))
    .join(" ");
}

function detailText(it: Change): string {
  const { target, other, replaced = [], count } = it;
  const entry = entryText(it);
  return [
    ...[
      target,
      other && changedObjectText(other),
      replaced.length > 0 &&
        `${/_(del|detach)$/.test(it.operation) ? "with" : "in place of"} ${replaced.map(changedObjectText).join(", ")}`,
    ],
    count === undefined
      ? entry
      : `${count} ${count === 1 ? "entry" : "entries"}${entry && `, and then ${entry}`}`,
  ]
    .filter(Boolean)
    .join("  ");
}

const COLUMNS: readonly EventColumn<Change>[] = [
  { title: "TIME", width: 15, cell: (it) => preciseTimeOfDay(it.time) },
  { title: "AUTHOR", width: 20, cell: (it) => authorText(it, true) },
  { title: "OPERATION", width: 15, cell: (it) => it.operation },
  { title: "OBJECT", width: 20, cell: (it) => it.object && changedObjectText(it.object) },
  { title: "RESULT", width: 6, cell: (it) => it.result },
  { title: "DETAILS", cell: (it) => [detailText(it), it.reason].filter(Boolean).join(": ") },
];

const COUNT_COLUMNS = (["author", "object", "operation", "result", "calls"] as const).map(
  (member): Column<ChangeCount> => ({ title: member.toUpperCase(), cell: (it) => it[member] }),
);

function entryLines({ entries = [], count = 0 }: Change): string {
  const rest = entries.length < count ? `  (${count - entries.length} more are not shown)\n` : "";
  return entries.map((it) => `  ${entryText(it)}\n`).join("") + rest;
}

/** A handle that stayed open would keep the map, and the programs of an array. */
function idOf(selector: Selector<BpfMap> | undefined): number | undefined {
  using map = selector?.openOne();
  return map?.info().id;
}

/** The work of `monitor changes`. */
export async function printChanges(
  settings: ReturnType<typeof changeSettings.parse>,
  { out, signals }: Context,
): Promise<void> {
  const { map } = settings;
  using monitor = new ChangeMonitor({
    ...settings,
    mapId: idOf(map),
    follow: map?.pin ? { pin: map.pin } : map?.choice.by === "name" ? "name" : undefined,
    onWarning: out.warn,
    onGuess: (it) => out.guessed(it),
  });
  for (const line of monitor.unseen) out.warn(line);
  out.note("watching for changes");
  const entries = { title: "ENTRIES", cell: (it: Change) => it.entries?.map(entryText).join("; ") };
  const [table, counts] = [
    new EventTable(out, out.isCsv ? [...COLUMNS, entries] : COLUMNS, entryLines),
    new ChangeCounts(),
  ];
  const stream: Stream<Change[]> = {
    batches: (stopper) => monitor.batches(stopper),
    print(batch, left) {
      const shown = batch.slice(0, left);
      if (settings.summary) for (const it of shown) counts.add(it);
      else if (!out.json) table.print(shown);
      else
        for (const { time, process, ...rest } of shown)
          out.item({ time: isoTime(time), ...process, ...rest });
      return shown.length;
    },
    finish() {
      monitor.detach();
      const rows = counts.read();
      if (out.json) for (const row of rows) out.item(row);
      else if (rows.length > 0) out.table(COUNT_COLUMNS, rows);
    },
    loss: () => ({
      count: monitor.lost,
      unit: "events",
      why: [
        monitor.lost > monitor.skipped &&
          "they came too fast ('map', 'pid' or 'failed' lightens the load)",
        monitor.skipped > 0n &&
          `the kernel skipped the observer for ${monitor.skipped} calls, while other threads were preempted in it`,
      ]
        .filter(Boolean)
        .join(", and "),
    }),
  };
  const seen = await follow(settings, { out, signals }, stream);
  if (monitor.probes > 0)
    out.note(
      `${monitor.probes} failed calls looked like a loader's feature probes, and are left out`,
    );
  if (seen === 0) out.note("no call came that matches");
}
