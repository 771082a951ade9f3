// kernels: host 6.1

import { BPFFS, expect, test, until } from "../support/harness";
import { batch, installTraced, loadCommand, observed, runTraced } from "./tracing";

test("every form of tracepoint attaches, by section name and by target", async ({ sandbox }) => {
  installTraced(sandbox);
  batch(
    sandbox,
    loadCommand("tracepoints", "autoattach"),
    `link create pinned ${BPFFS}/p/any_tp ${BPFFS}/a tracepoint sched/sched_process_exec cookie 3`,
    `link create pinned ${BPFFS}/p/any_raw ${BPFFS}/b raw_tracepoint sched_process_exec`,
  );
  runTraced(sandbox);
  await until(() => observed(sandbox).typed);
  expect(observed(sandbox)).toEqual({
    at_exit: [1, 0],
    at_exec: [1, 0],
    raw: [1, 0],
    writable: [1, 0],
    typed: [1, 0],
    any_tp: [1, 3],
    any_raw: [1, 0],
  });
});
