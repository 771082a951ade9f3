// kernels: newest

import { BPFFS, expect, test } from "../support/harness";
import { loadFixture, pinned, veth } from "../support/network";

test("a filter that an action or a redirect can reach is not called dead", ({ sandbox }) => {
  veth(sandbox, "a");
  loadFixture(sandbox, "orders");
  const marks = () => sandbox.json("net explain").flatMap((it) => it.cannot_run ?? []);
  const add = (words, name) =>
    sandbox.sh(`tc filter add dev a0 ingress ${words} pinned ${BPFFS}/${name}`);
  sandbox.sh("tc qdisc add dev a0 clsact");
  add("prio 2 bpf da", "passes_or_drops");
  add("chain 3 prio 3 bpf da", "comes_late");
  expect(marks()).toEqual([expect.stringMatching(/with drop or pass$/)]);
  add("prio 1 u32 match u32 0 0 action bpf", "acts");
  expect(marks()).toEqual([]);
  sandbox.ok(`net attach xdpgeneric ${pinned("drops_early")} dev a0`);
  expect(marks().at(-1)).toMatch(/unless a redirect takes it past/);
});
