// kernels: 6.1 6.12

import { writeFileSync } from "node:fs";
import { BPFFS, example, expect, fixture, KERNEL, test } from "../support/harness";
import { loadFixture, pinned } from "../support/network";
import { edgeTexts } from "./support";

const STATISTICS = "/proc/sys/kernel/bpf_stats_enabled";

test("graph places tracing programs and struct_ops, and metrics counts runs", ({
  sandbox,
  onTestFinished,
}) => {
  sandbox.bpftoolOk(`prog loadall ${example("trampolines")} ${BPFFS}/traced autoattach`);
  sandbox.bpftoolOk(`struct_ops register ${example("congestion")}`);
  loadFixture(sandbox, "basic");
  writeFileSync(STATISTICS, "1");
  onTestFinished(() => writeFileSync(STATISTICS, "0"));
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(`prog run ${pinned("drop")} data_in ${packet} repeat 1234`);
  const drop = sandbox.bpftoolJson(`prog show ${pinned("drop")}`);

  const commands = `prog load ${example("extensible")} ${BPFFS}/filter
    prog load ${example("extension")} ${BPFFS}/extension target ${pinned("filter")}
    link create ${pinned("extension")} ${BPFFS}/extension_link
    prog loadall ${fixture("tracepoints")} ${BPFFS}/points autoattach
    graph
    metrics`;
  let outputs;
  try {
    outputs = sandbox.json(["batch", "file", sandbox.file("commands", commands)]);
  } finally {
    sandbox.bpftoolOk("struct_ops unregister name fixed_window");
  }
  const [graph, metrics] = outputs.slice(-2).map(({ output }) => output);

  expect(edgeTexts(graph)).toEqual(
    expect.arrayContaining([
      "fentry security_inode_mkdir -runs-> tracing link",
      "tracing link -runs-> count_calls",
      "fexit security_inode_mkdir -runs-> tracing link",
      "modify_return security_inode_mkdir -runs-> tracing link",
      "lsm bpf_lsm_inode_mkdir -runs-> tracing link",
      "filter -runs freplace accepts-> tracing link",
      "tracing link -runs-> accepts_short",
      "struct_ops tcp_congestion_ops -runs-> fixed_window",
      "fixed_window -runs ssthresh-> fixed_ssthresh",
      "raw_tracepoint sched_process_exit -runs-> raw_tracepoint link",
      // The perf links of Linux 6.1 do not tell where they are.
      KERNEL === "6.1"
        ? "perf_event link -runs-> at_exec"
        : "tracepoint sched_process_exec -runs-> perf_event link",
    ]),
  );
  const value = (name, id?) =>
    metrics.find((it) => it.name === `tsbpf_${name}` && it.labels.id === id).value;
  expect(value("stats_sysctl_enabled")).toBe(1);
  expect(value("program_runs_total", `${drop.id}`)).toBe(1234);
  expect(value("program_run_seconds_total", `${drop.id}`)).toBe(drop.run_time_ns / 1e9);
});
