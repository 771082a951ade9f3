// kernels: 6.1 6.12

import { existsSync, readFileSync } from "node:fs";
import { release } from "node:os";
import { BPFFS, expect, fixture, KERNEL, test } from "./harness";

test("a guest runs the kernel that it is named after, with its config and BPF LSM", () => {
  expect(release().startsWith(`${KERNEL}.`)).toBe(true);
  expect(readFileSync(`/boot/config-${release()}`, "utf8")).toContain("CONFIG_BPF_LSM=y");
  expect(readFileSync("/sys/kernel/security/lsm", "utf8").split(",")).toContain("bpf");
  expect(readFileSync("/sys/devices/system/cpu/online", "utf8")).toBe("0-1\n");
});

test("a guest loads modules, and has cgroups, tracefs and user namespaces", ({ sandbox }) => {
  sandbox.sh("ip link add one type veth peer name two; unshare --user true");
  expect(existsSync("/sys/kernel/btf/veth")).toBe(true);
  expect(existsSync(`${sandbox.cgroup("child")}/cgroup.procs`)).toBe(true);
  expect(existsSync("/sys/kernel/tracing/trace_pipe")).toBe(true);
});

test("tsbpf sees in a guest what bpftool loaded", ({ sandbox }) => {
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p`);
  const show = `prog show pinned ${BPFFS}/p/drop`;
  expect(sandbox.json(show).tag).toBe(sandbox.bpftoolJson(show).tag);
});
