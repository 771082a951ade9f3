// kernels: host 6.1

import { compare, expect, KERNEL, test } from "../support/harness";

test("feature probe agrees with bpftool", ({ sandbox }) => {
  // `full` makes the kernel log warnings, which is for guests only.
  const full = KERNEL !== "host";
  const report = JSON.parse(
    compare(sandbox, `-j feature probe kernel ${full ? "full" : ""}`).stdout,
  );
  expect(report.helpers.xdp_available_helpers.includes("bpf_trace_printk")).toBe(full);
  expect(report.program_types.have_xdp_prog_type).toBe(true);
  expect(report.helpers.xdp_available_helpers).toContain("bpf_redirect");
  expect(report.helpers.xdp_available_helpers).not.toContain("bpf_skb_store_bytes");
});
