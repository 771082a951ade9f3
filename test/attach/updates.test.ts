// kernels: 5.10 6.1 6.18 (newest)
// A fault here panics the kernel, so these run only in guests.

import { attach, BpfMap, BpfObject } from "../../src";
import { BPFFS, expect, fixture, test } from "../support/harness";

const send = (sandbox, cgroup) =>
  sandbox.sh(`echo 0 > ${cgroup}/cgroup.procs; echo > /dev/udp/127.0.0.1/9`);

test("a link takes only what the newest kernel would, and says why not", ({ sandbox }) => {
  using bpf = BpfObject.read(fixture("updates")).load();
  using map = BpfMap.create({ type: "array", keySize: 4, valueSize: 8, maxEntries: 1 });
  const cgroup = { kind: "cgroup", path: sandbox.cgroup() };
  const device = { kind: "dev", name: "lo" };
  const storage = "keeps the cgroup storage that it was made with";
  for (const [first, target, second, reason] of [
    ["plain", cgroup, "counts", `${storage} (none)`],
    ["plain", cgroup, "counts_by_cpu", storage],
    ["counts", cgroup, "counts_apart", storage],
    ["counts", cgroup, "plain", storage],
    ["counts", cgroup, "counts_too"],
    ["plain", cgroup, "connect4", "takes a program of type cgroup_skb"],
    ["connect4", cgroup, "connect6", "cgroup_inet6_connect, and the link is on cgroup_inet4"],
    ["connect4", cgroup, "connect4_too"],
    ["on_device", device, "in_devmap", "loaded for xdp_devmap"],
    ["on_device", device, "on_device_too"],
    ["over_tasks", { kind: "declared" }, "over_maps", "another iterator"],
    ["over_tasks", { kind: "declared" }, "over_tasks_too"],
    ["reads_within", { kind: "map", map }, "reads_past", "reads more of a key or a value"],
  ]) {
    using made = attach(bpf.program(first), target);
    const [link] = made.links;
    const update = () => link.update(bpf.program(second));
    if (reason) expect(update, `${first} to ${second}`).toThrow(reason);
    else update();
    expect(link.info().prog_id).toBe(bpf.program(reason ? first : second).info().id);
    if (target === cgroup) send(sandbox, cgroup.path);
  }
});

test("app apply makes a new link for a program that starts to use cgroup storage", ({
  sandbox,
}) => {
  const cgroup = sandbox.cgroup();
  const apply = (program) =>
    sandbox.json(
      `app apply ${fixture("storage-added")} ${BPFFS}/app attach ${program} cgroup ${cgroup}`,
    );
  apply("plain");
  expect(apply("counts").steps.filter(({ kind }) => kind === "link")).toMatchObject([
    { action: "replace", name: "counts" },
  ]);
  send(sandbox, cgroup);
  const entries = sandbox.bpftoolJson(`map dump pinned ${BPFFS}/app/maps/stored`);
  // Some kernels end the keys of cgroup storage with one that has no entry.
  const values = entries.map(({ value }) => value).filter(Array.isArray);
  expect(values.map((it) => it.map(Number))).toEqual([[1, 0, 0, 0, 0, 0, 0, 0]]);
  expect(sandbox.json(`cgroup show ${cgroup}`).map((it) => it.name)).toEqual(["counts"]);
});
