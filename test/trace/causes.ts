// The objects whose lines the tests of `explain` know.

import { readFileSync } from "node:fs";
import { fixture } from "../support/fixtures";
import { ROOT } from "../support/paths";
import { BPFFS } from "../support/sandbox";

export const CAUSES = `${BPFFS}/causes`;

/** The number of the line that ends with this comment. */
export const lineOf = (name, comment) =>
  readFileSync(`${ROOT}/test/fixtures/trace/${name}.bpf.c`, "utf8")
    .split("\n")
    .findIndex((it) => it.endsWith(`// ${comment}`)) + 1;

/** Loads and fills it with bpftool. */
export function loadCauses(sandbox) {
  const update = (map, key, value) =>
    `map update pinned ${CAUSES}/${map} key ${key} value ${value}`;
  const rule = (port, allows) => update("rules", `7 0 0 0 0 ${port} 0 0`, `${allows} 0 0 0`);
  const lines = [
    `prog loadall ${fixture("trace/causes")} ${CAUSES} pinmaps ${CAUSES}`,
    ...["route", "judge", "discard"].map((it, slot) =>
      update("stages", `${slot} 0 0 0`, `pinned ${CAUSES}/${it}`),
    ),
    update("blocked_ports", "0 1", "9 0 0 0"),
    update("sessions", "0 99", "1 0 0 0"),
    update("next_hops", "16 0 0 0 10 0 0 0", "7 0 0 0"),
    ...[rule(5, 0), rule(6, 1), rule(7, 1), rule(8, 1)],
  ];
  sandbox.bpftoolOk(`batch file ${sandbox.file("causes.txt", `${lines.join("\n")}\n`)}`);
}

/** The step that tells the cause of each port's drop, from port 1 on. */
export function lastSteps() {
  const step = (program, comment, rest) => ({ program, line: lineOf("causes", comment), ...rest });
  const lookup = (map, key, rest = { result: "miss" }) => ({ call: "lookup", map, key, ...rest });
  const rule = (dport) => ({ identity: 7, dport });
  return [
    step("gate", "blocked", lookup("blocked_ports", 1, { value: 9 })),
    step("route", "full", {
      function: "remember",
      call: "update",
      map: "sessions",
      key: 2,
      value: 1,
      result: "E2BIG (full at 1)",
    }),
    step("route", "route", lookup("next_hops", "10.99.0.1/32")),
    step("judge", "policy", lookup("rules", rule(4))),
    step("judge", "policy", lookup("rules", rule(5), { value: 0 })),
    step("judge", "backend", lookup("backends_by_service", 6)),
    step("judge", "short", { call: "skb_store_bytes", result: "EFAULT" }),
  ];
}
