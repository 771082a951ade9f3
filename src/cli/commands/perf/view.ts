import type { PerfAttachment } from "../../../link/trace/perf-query";
import { printable } from "../../../text/printable";
import type { View } from "../../output/view";

type Place =
  | { readonly tracepoint: string }
  | { readonly func: string; readonly offset: bigint }
  | { readonly addr: bigint }
  | { readonly filename: string; readonly offset: bigint };

export type PerfRecord = {
  readonly pid: number;
  readonly fd: number;
  readonly prog_id: number;
  readonly fd_type: string;
} & Place;

export function perfRecord(attachment: PerfAttachment): PerfRecord {
  const { pid, fd, programId, kind } = attachment;
  return { pid, fd, prog_id: programId, fd_type: kind, ...placeOf(attachment) };
}

function placeOf({ kind, name, offset, address }: PerfAttachment): Place {
  if (kind === "uprobe" || kind === "uretprobe") return { filename: name, offset };
  if (kind === "tracepoint" || kind === "raw_tracepoint") return { tracepoint: name };
  return name ? { func: name, offset } : { addr: address };
}

function placeText(it: Place): string {
  if ("tracepoint" in it) return it.tracepoint;
  if ("addr" in it) return `addr ${it.addr}`;
  return `${"func" in it ? `func ${it.func}` : `filename ${it.filename}`}  offset ${it.offset}`;
}

export const perfView: View<PerfRecord> = {
  plain: (it) =>
    `pid ${it.pid}  fd ${it.fd}: prog_id ${it.prog_id}  ${it.fd_type}  ${printable(placeText(it))}\n`,
  columns: [
    { title: "PID", cell: (it) => it.pid },
    { title: "FD", cell: (it) => it.fd },
    { title: "PROG", cell: (it) => it.prog_id },
    { title: "TYPE", cell: (it) => it.fd_type },
    { title: "TARGET", cell: placeText },
  ],
};
