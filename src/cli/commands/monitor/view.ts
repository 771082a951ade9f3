import type { MonitorEvent } from "../../../observe";
import { type JsonRecord, printable } from "../../../text";
import { timeOfDay } from "../../output/clock";
import { holderList } from "../shared/references";

const NANOSECONDS = 1_000_000_000n;

export const EVENT_HEADING = line(["TIME", "EVENT", "ID", "TYPE", "NAME", "TAG", "LOADED BY"]);

export function eventRecord(it: MonitorEvent): JsonRecord {
  const { kind: event } = it;
  // As text, since most readers of JSON would round a count of nanoseconds.
  const second = new Date(Number(it.time / NANOSECONDS) * 1000).toISOString().slice(0, 19);
  const time = `${second}.${microseconds(it.time)}Z`;
  if (it.kind === "lost") return { time, event, count: it.count };
  const { id, type, name, tag, pid, comm } = it;
  return { time, event, id, type, name: name || undefined, tag, pid, comm };
}

export function eventLine(it: MonitorEvent): string {
  const time = `${timeOfDay(Number(it.time / NANOSECONDS))}.${microseconds(it.time)}`;
  if (it.kind === "lost") return `${time}  lost    ${it.count} events\n`;
  const { kind, id, type = "?", name = "?", tag, pid, comm = "?" } = it;
  const loader = pid ? holderList([{ pid, comm }]) : "?";
  return line([time, kind, `${id}`, type, printable(name) || "-", tag, loader]);
}

function microseconds(time: bigint): string {
  return String((time % NANOSECONDS) / 1000n).padStart(6, "0");
}

/** The widths are fixed, since later lines are not known yet. A longer cell pushes the rest along. */
function line(cells: readonly string[]): string {
  const widths = [15, 6, 6, 16, 24, 16];
  return `${cells.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join("  ")}\n`;
}
