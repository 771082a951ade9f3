// kernels: 6.12
// Filters of classic tc that hang elsewhere than on clsact.
import { expect, test } from "../support/harness";
import { loadFixture, pinned, veth } from "../support/network";

const filter = (place, name) =>
  `tc filter add ${place} bpf da pinned ${pinned(name).split(" ")[1]}`;

test("a qdisc's filters come before those of its classes, and one on an event is seen", ({
  sandbox,
}) => {
  veth(sandbox, "a");
  const idOf = loadFixture(sandbox, "orders");
  sandbox.sh(`modprobe -a sch_htb sch_red cls_bpf
    tc qdisc add dev a0 root handle 1: htb
    tc class add dev a0 parent 1: classid 1:1 htb rate 1mbit
    tc class add dev a0 parent 1:1 classid 1:10 htb rate 1mbit
    tc qdisc add dev a0 parent 1:10 handle 2: red limit 1M min 3000 max 9000 avpkt 1000 burst 5 bandwidth 1mbit qevent early_drop block 10
    ${filter("dev a0 parent 1:1", "comes_late")}
    ${filter("dev a0 parent 1:", "goes_on")}
    ${filter("block 10", "computes")}`);
  const steps = sandbox.json("net explain dev a0");
  expect(steps.map((it) => `${it.hook} ${it.name} ${it.detail.split(" protocol")[0]}`)).toEqual([
    "tc htb goes_on parent 1:0",
    "tc htb comes_late parent 1:1",
    expect.stringMatching(/^tc red qevent early_drop computes protocol/),
  ]);
  expect(sandbox.tsbpf("net show dev a0").stderr).toContain("red qevent early_drop runs");
  expect(sandbox.ok(`prog unload id ${idOf("computes")}`)).toContain("shares block 10");
  expect(sandbox.sh("tc filter show block 10")).toBe("");
});
