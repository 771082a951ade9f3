import { compareAllFormats, example, expect, test } from "../support/harness";

test("a struct_ops map is dumped with the kernel's types, and is not cleared", ({ sandbox }) => {
  const id = /id (\d+)/.exec(sandbox.bpftoolOk(`struct_ops register ${example("congestion")}`))[1];
  try {
    const [, json] = compareAllFormats(sandbox, `map dump id ${id}`);
    expect(json.stdout).toContain("BPF_STRUCT_OPS_STATE_INUSE");
    expect(sandbox.tsbpf(`map clear id ${id}`).stderr).toContain("the kernel's own");
  } finally {
    sandbox.bpftoolOk(`struct_ops unregister id ${id}`);
  }
});
