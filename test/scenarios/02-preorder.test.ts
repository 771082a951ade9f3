import { expect, test } from "../support/harness";
import { loadExample, pinned, runOrder, tsbpfAll } from "../support/network";

test.for([
  { flag: "", order: 3412 },
  { flag: "preorder", order: 2431 },
])(
  "with p2 and p4 attached as multi $flag, the order is $order",
  ({ flag, order }, { sandbox }) => {
    const [parent, child] = [sandbox.cgroup("parent"), sandbox.cgroup("parent/child")];
    tsbpfAll(
      sandbox,
      loadExample("cgroup-order"),
      `cgroup attach ${parent} egress ${pinned("p1")} multi`,
      `cgroup attach ${parent} egress ${pinned("p2")} multi ${flag}`,
      `cgroup attach ${child} egress ${pinned("p3")} multi`,
      `cgroup attach ${child} egress ${pinned("p4")} multi ${flag}`,
    );
    expect(runOrder(sandbox, child)).toBe(order);

    const explained = sandbox.json(`cgroup explain ${child} egress`);
    expect(explained.map(({ name, cgroup }) => [name, cgroup])).toEqual(
      [...`${order}`].map((digit) => [`p${digit}`, digit < "3" ? parent : child]),
    );
  },
);
