// kernels: 6.1 6.12

import { BPFFS, compare, expect, KERNEL, test } from "../support/harness";
import { loadFixture, pinned, reasons, tsbpfAll, veth } from "../support/network";

test("lsm_cgroup programs are listed with their LSM hook, and explained by it", ({ sandbox }) => {
  loadFixture(sandbox, "network-lsm");
  const [parent, child] = [sandbox.cgroup("a"), sandbox.cgroup("a/b")];
  const attach = (cgroup, program) => `cgroup attach ${cgroup} lsm_cgroup ${pinned(program)}`;
  sandbox.ok(`${attach(parent, "on_bind")} override`);
  sandbox.bpftoolOk(`${attach(parent, "on_listen")} override`);
  sandbox.bpftoolOk(attach(child, "on_bind_too"));

  expect(compare(sandbox, `cgroup tree ${parent}`).stdout).toContain(" bpf_lsm_socket_listen\n");
  compare(sandbox, `-j cgroup show ${child} effective`);
  const explained = sandbox.json(`cgroup explain ${child}`);
  expect(explained.map((it) => [it.name, it.order, it.cgroup]).sort()).toEqual([
    ["on_bind", null, parent],
    ["on_bind_too", 1, child],
    ["on_listen", 1, parent],
  ]);
});

test("tc actions are listed as bpftool lists them", ({ sandbox }) => {
  sandbox.sh("modprobe -a veth sch_ingress cls_bpf act_bpf act_gact");
  veth(sandbox, "a");
  loadFixture(sandbox, "network-hooks");
  const [filter, action] = [
    `bpf object-pinned ${BPFFS}/tc_a`,
    `bpf object-pinned ${BPFFS}/tc_action`,
  ];
  sandbox.sh(`tc qdisc add dev a0 clsact
    tc filter add dev a0 ingress ${filter} action ${action} pipe action ${action}
    tc filter add dev a0 egress ${filter} action drop`);
  expect(compare(sandbox, "net show").stdout).toMatch(/ act \[\{tc_action.* id \d+\}\{.*\}\] \n/);
  compare(sandbox, "-j net show");
});

test("netkit programs are listed as bpftool lists them", ({ sandbox, skip }) => {
  if (KERNEL === "6.1") skip("netkit came with Linux 6.7");
  sandbox.sh("ip link add kit type netkit");
  loadFixture(sandbox, "network-netkit");
  const link = (end) => `link create ${pinned(end)} ${BPFFS}/${end}_link dev kit netkit_${end}`;
  tsbpfAll(sandbox, link("primary"), link("peer"));
  expect(compare(sandbox, "net show").stdout).toMatch(/netkit\/primary primary .*\n.*netkit\/peer/);
  compare(sandbox, "-j net show");
});

test("a hook or a flag that the kernel lacks is named as the reason", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  const cgroup = sandbox.cgroup();
  const preorder = sandbox.tsbpf(
    `cgroup attach ${cgroup} device ${pinned("device")} multi preorder`,
  );
  // Some stable kernels have been given the flag.
  if (preorder.status !== 0) expect(reasons(preorder)).toMatch(/does not know preorder/);
  else expect(sandbox.bpftoolJson(`cgroup show ${cgroup}`)).toHaveLength(1);
  if (KERNEL !== "6.1") return;

  const unix = compare(
    sandbox,
    `cgroup attach ${cgroup} cgroup_unix_connect ${pinned("connect4")}`,
  );
  expect(reasons(unix)).toBe("this kernel does not have cgroup_unix_connect");
  const tcx = compare(sandbox, `net attach tcx_ingress ${pinned("tc_a")} dev lo`);
  expect(reasons(tcx)).toMatch(/does not have tcx/);
});
