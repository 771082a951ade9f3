// kernels: newest

import { BPFFS, expect, fixture, test } from "../support/harness";
import { globals, loadallArguments, loadLikeBpftool, run } from "./same-load";

test("a program jumps through its table", ({ sandbox }) => {
  loadLikeBpftool(sandbox, fixture("load/jump-table"));
  expect(run(sandbox, "jumps")).toBe(11);
});

test("arena variables lie at the arena's end, where libbpf puts them", ({ sandbox }) => {
  loadLikeBpftool(sandbox, fixture("load/arena"));
  // The last of eight pages, in an arena at 1 << 44.
  expect(sandbox.bpftoolOk(`prog dump xlated pinned ${BPFFS}/p/add`)).toContain("= 0x100000007000");
  expect(run(sandbox, "add")).toBe(411);
});

test("an fsession program attaches, and runs on entry and on return", ({ sandbox }) => {
  sandbox.ok(loadallArguments(fixture("load/session"), "a-", ["autoattach"]));
  sandbox.sh(`mv ${BPFFS}/a-m ${BPFFS}/m`);
  const { prog_id } = sandbox.json(`link show pinned ${BPFFS}/a-p/around`);
  sandbox.bpftoolOk(`prog run id ${prog_id} repeat 0`);
  expect(globals(sandbox, "session_bss").visits).toBe(2);
});
