import type { MonitorEvent } from "../../../monitor";
import { type JsonRecord, printable } from "../../../text";
import { isoTime, preciseTimeOfDay } from "../../output/clock";
import type { CsvCell } from "../../output/csv";
import type { Column } from "../../output/view";
import { holderList } from "../shared/references";

export const EVENT_HEADING = line(["TIME", "EVENT", "ID", "TYPE", "NAME", "TAG", "LOADED BY"]);

export function eventRecord(it: MonitorEvent): JsonRecord {
  const { kind: event } = it;
  const time = isoTime(it.time);
  if (it.kind === "lost") return { time, event, count: it.count };
  const { id, type, name, tag, pid, comm } = it;
  return { time, event, id, type, name: name || undefined, tag, pid, comm };
}

export function eventLine(it: MonitorEvent): string {
  const time = preciseTimeOfDay(it.time);
  if (it.kind === "lost") return `${time}  lost    ${it.count} events\n`;
  const { kind, id, type = "?", name = "?", tag, pid, comm = "?" } = it;
  const loader = pid ? holderList([{ pid, comm }]) : "?";
  return line([time, kind, `${id}`, type, printable(name) || "-", tag, loader]);
}

/** For `--csv`. */
export const EVENT_COLUMNS: readonly Column<JsonRecord>[] = [
  "time",
  "event",
  "id",
  "type",
  "name",
  "tag",
  "pid",
  "comm",
  "count",
].map((title) => ({
  title,
  cell: (record) => record[title] as CsvCell,
}));

/** The widths are fixed, since later lines are not known yet. A longer cell pushes the rest along. */
function line(cells: readonly string[]): string {
  const widths = [15, 6, 6, 16, 24, 16];
  return `${cells.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join("  ")}\n`;
}
