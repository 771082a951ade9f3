import type { PerfDescription, PerfPlace } from "../../../link";
import { printable } from "../../../text";
import type { View } from "../../output/view";

function placeText(it: PerfPlace): string {
  if ("tracepoint" in it) return it.tracepoint;
  if ("addr" in it) return `addr ${it.addr}`;
  return `${"func" in it ? `func ${it.func}` : `filename ${it.filename}`}  offset ${it.offset}`;
}

export const perfView: View<PerfDescription> = {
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
