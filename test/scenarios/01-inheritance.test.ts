import { BPFFS, example, expect, test } from "../support/harness";
import { loadExample, pinned, reasons, runOrder, tsbpfAll } from "../support/network";

const attach = (cgroup, program, flag = "") =>
  `cgroup attach ${cgroup} cgroup_inet_egress ${pinned(program)} ${flag}`;

function family(sandbox) {
  sandbox.ok(loadExample("cgroup-order"));
  return [sandbox.cgroup("parent"), sandbox.cgroup("parent/child")];
}

function refusal(sandbox, line) {
  const result = sandbox.tsbpf(line);
  expect(result.status).toBe(255);
  expect(result.stderr).toContain("Error: failed to attach program\n");
  return reasons(result);
}

test("with no flag, a descendant inherits the program and cannot attach", ({ sandbox }) => {
  const [parent, child] = family(sandbox);
  sandbox.ok(attach(parent, "p1"));
  expect(refusal(sandbox, attach(child, "p2"))).toMatch(
    new RegExp(`^the ancestor ${parent} has program \\d+ .* neither multi nor override`),
  );
  expect(runOrder(sandbox, child)).toBe(1);

  sandbox.ok(`cgroup detach ${parent} cgroup_inet_egress ${pinned("p1")}`);
  expect(runOrder(sandbox, child)).toBeUndefined();
});

test("with override, the descendant's program runs instead", ({ sandbox }) => {
  const [parent, child] = family(sandbox);
  tsbpfAll(sandbox, attach(parent, "p1", "override"), attach(child, "p2"));
  expect([runOrder(sandbox, parent), runOrder(sandbox, child)]).toEqual([1, 2]);
  expect(sandbox.json(`cgroup explain ${child} egress`)).toMatchObject([
    { name: "p2", order: 1, cgroup: child },
    { name: "p1", order: null, cgroup: parent, overridden_by: child },
  ]);
});

test("with multi, the child's programs run in attach order, then the parent's", ({ sandbox }) => {
  const [parent, child] = family(sandbox);
  tsbpfAll(
    sandbox,
    ...["p1", "p2"].map((program) => attach(parent, program, "multi")),
    ...["p4", "p3"].map((program) => attach(child, program, "multi")),
  );
  expect([runOrder(sandbox, parent), runOrder(sandbox, child)]).toEqual([12, 4312]);
});

test("mixed flags and the same program twice are refused, each with its reason", ({ sandbox }) => {
  const [parent] = family(sandbox);
  sandbox.ok(attach(parent, "p1", "multi"));
  expect(refusal(sandbox, attach(parent, "p2", "override"))).toMatch(
    /^the flags differ: .* with multi, and this one has override$/,
  );
  expect(refusal(sandbox, attach(parent, "p2", "multi override"))).toBe(
    "multi and override exclude each other",
  );
  expect(refusal(sandbox, attach(parent, "p1", "multi"))).toMatch(/\(p1\) is already attached/);
  expect(runOrder(sandbox, parent)).toBe(1);
});

test("a 65th program is refused, with the limit as the reason", ({ sandbox }) => {
  const [parent] = family(sandbox);
  const copies = Array.from({ length: 16 }, (_, copy) => [
    `prog loadall ${example("cgroup-order")} ${BPFFS}/${copy}`,
    ...[1, 2, 3, 4].map((digit) => attach(parent, `${copy}/p${digit}`, "multi")),
  ]);
  tsbpfAll(sandbox, ...copies.flat());
  expect(refusal(sandbox, attach(parent, "p1", "multi"))).toBe(
    `${parent} has 64 cgroup_inet_egress programs, which is the kernel's limit`,
  );
  expect(sandbox.json(`cgroup show ${parent}`)).toHaveLength(64);
  expect(runOrder(sandbox, parent)).toBeUndefined();
});
