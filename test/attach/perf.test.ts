// kernels: host 6.1

import { readFileSync } from "node:fs";
import { attach } from "../../src/link/attach";

import { Program } from "../../src/program/program";
import { openPerfEvent } from "../../src/sys/perf-event";
import { Resources } from "../../src/sys/resources";
import {
  PERF_COUNT_SW_CPU_CLOCK,
  PERF_TYPE_SOFTWARE,
  PERF_TYPE_TRACEPOINT,
} from "../../src/uapi/perf-event";
import { BPFFS, compare, expect, fixture, KERNEL, test } from "../support/harness";
import { compareLinks, installTraced } from "./tracing";

test("perf show and link show list this process's perf events as bpftool does", ({ sandbox }) => {
  const traced = installTraced(sandbox);
  for (const name of ["uprobes", "tracepoints", "hooks"]) {
    sandbox.bpftoolOk(`prog loadall ${fixture(name)} ${BPFFS}/${name}`);
  }
  sandbox.sh("[ -e /sys/kernel/tracing/events ] || mount -t tracefs tracefs /sys/kernel/tracing");
  const idFile = sandbox.outside("/sys/kernel/tracing/events/sched/sched_process_exec/id");

  using held = new Resources();
  const link = (name, target) => {
    using program = Program.pinned(sandbox.outside(`${BPFFS}/${name}`));
    return held.add(attach(program, target)).links[0].info().id;
  };
  const onEvent = (name, event) =>
    link(name, { kind: "perf_event", fd: held.add(event).number, cookie: 9n });
  const probes = [["uprobe", traced, 0x1000]];
  if (KERNEL !== "host") probes.push(["kprobe", "__x64_sys_getpgid", 0]);
  for (const [source, name, offset] of probes) {
    for (const onReturn of [false, true]) {
      const type = Number(readFileSync(`/sys/bus/event_source/devices/${source}/type`, "utf8"));
      const probe = {
        type,
        config: Number(onReturn),
        config1: Buffer.from(`${name}\0`),
        config2: offset,
      };
      onEvent("uprobes/anywhere", openPerfEvent(probe, { cpu: 0 }));
    }
  }
  const own = { pid: process.pid };
  const config = Number(readFileSync(idFile, "utf8"));
  onEvent("tracepoints/any_tp", openPerfEvent({ type: PERF_TYPE_TRACEPOINT, config }, own));
  link("tracepoints/any_raw", { kind: "raw_tracepoint", name: "sched_process_exec" });
  const clock = { type: PERF_TYPE_SOFTWARE, config: PERF_COUNT_SW_CPU_CLOCK, sample_period: 1e9 };
  const sampling = onEvent("hooks/sample", openPerfEvent(clock, own));

  const mine = (pattern) => ({ select: (text) => text.match(pattern).join("") });
  const lines = new RegExp(`^pid ${process.pid} .*\n`, "gm");
  const { stdout } = compare(sandbox, "perf", mine(lines));
  expect(stdout.match(lines)).toHaveLength(2 * probes.length + 2);
  compare(sandbox, "-j perf list", mine(new RegExp(`\\{"pid":${process.pid},.*?\\}`, "g")));
  if (KERNEL !== "host") return;
  compare(sandbox, "-p perf show", mine(new RegExp(`\\{\\s+"pid": ${process.pid},[^}]*\\}`, "g")));
  for (const args of ["link", "-j link"]) compareLinks(sandbox, args, [sampling]);
});
