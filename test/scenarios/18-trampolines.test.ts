// kernels: 6.1 newest

import { batch } from "../attach/tracing";
import { BPFFS, example, expect, test, until } from "../support/harness";

const NAMES = ["count_calls", "count_failures", "fake_quota", "forbid"];

test("fentry and fexit count calls, fmod_ret changes a result and LSM denies one", async ({
  sandbox,
}) => {
  const mkdir = (names) => sandbox.run(["mkdir", ...names.split(" ")]).stderr;
  sandbox.sh(`mkdir ${BPFFS}/links`);
  batch(
    sandbox,
    `prog loadall ${example("trampolines")} ${BPFFS}/p pinmaps ${BPFFS}/m`,
    ...NAMES.map((name) => `link create pinned ${BPFFS}/p/${name} ${BPFFS}/links/${name}`),
  );

  expect(mkdir("one two over-quota forbidden one")).toBe(`\
mkdir: cannot create directory 'over-quota': Disk quota exceeded
mkdir: cannot create directory 'forbidden': Permission denied
mkdir: cannot create directory 'one': File exists
`);
  const report = batch(
    sandbox,
    `map dump pinned ${BPFFS}/m/trampoli_bss`,
    ...NAMES.map((name) => `link show pinned ${BPFFS}/links/${name}`),
  );
  expect(report).toMatch(/"calls": 4\b.*"failures": 2\b/s);
  expect(report.match(/(?<=attach_type )\w+/g)).toEqual([
    "trace_fentry",
    "trace_fexit",
    "modify_return",
    "lsm_mac",
  ]);

  sandbox.sh(`rm -r ${BPFFS}/links`);
  await until(() => mkdir("-p over-quota forbidden") === "");
});
