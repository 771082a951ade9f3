// kernels: 6.1

import { BPFFS, expect, test } from "../support/harness";
import { loadFixture, veth } from "../support/network";

// It takes a kernel that, asked for one device's qdiscs, lists those of all. Linux 7.3 does not.
test("a filter is not repeated for other devices' qdiscs, as it is in bpftool", ({ sandbox }) => {
  veth(sandbox, "a");
  veth(sandbox, "b");
  loadFixture(sandbox, "network-hooks");
  sandbox.sh(`tc qdisc add dev a0 ingress
    tc filter add dev a0 parent ffff: bpf object-pinned ${BPFFS}/tc_a`);
  const theirs = () => sandbox.bpftoolJson("net show")[0].tc;
  const alone = theirs();
  expect(sandbox.json("net show")[0].tc).toEqual(alone);

  sandbox.sh("tc qdisc add dev b0 ingress");
  expect(theirs().length).toBeGreaterThan(alone.length);
  expect(sandbox.json("net show")[0].tc).toEqual(alone);
});
