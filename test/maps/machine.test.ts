// kernels: 6.1

import { compare, compareAllFormats, example, expect, test } from "../support/harness";
import { create } from "./support";

test("a struct_ops map is dumped with the kernel's types, and is not cleared", ({ sandbox }) => {
  sandbox.bpftoolOk(`struct_ops register ${example("congestion")}`);
  const { id } = sandbox.bpftoolJson("struct_ops show").at(-1);
  try {
    const [, json] = compareAllFormats(sandbox, `map dump id ${id}`);
    expect(json.stdout).toContain("BPF_STRUCT_OPS_STATE_INUSE");
    expect(sandbox.tsbpf(`map clear id ${id}`).stderr).toContain("the kernel's own");
  } finally {
    sandbox.bpftoolOk(`struct_ops unregister id ${id}`);
  }
});

test("a per-CPU value has a slot for a CPU that is offline", ({ sandbox }) => {
  const map = create(sandbox, "a", "percpu_array", 4, 1, 1);
  const setOnline = (state) => sandbox.sh(`echo ${state} > /sys/devices/system/cpu/cpu1/online`);
  setOnline(0);
  try {
    sandbox.ok(`map update ${map} key 0 0 0 0 value 7`);
    expect(compare(sandbox, `map dump ${map}`).stdout).toContain("value (CPU 01): 07");
  } finally {
    setOnline(1);
  }
});
