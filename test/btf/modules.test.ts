// kernels: 6.1

import { expect, test } from "../support/harness";

test("a loaded module's BTF is read on the kernel's, by id and from sysfs", ({ sandbox }) => {
  sandbox.sh("modprobe veth");
  const { id } = sandbox.bpftoolJson("btf show").find(({ name }) => name === "veth");
  const expected = sandbox.bpftoolOk(`btf dump id ${id}`);
  expect(expected).toContain("STRUCT 'veth_priv'");
  const lines = sandbox.file("lines", `btf dump id ${id}\nbtf dump file /sys/kernel/btf/veth\n`);
  expect(sandbox.ok(`batch file ${lines}`)).toBe(`${expected}${expected}processed 2 commands\n`);
});
