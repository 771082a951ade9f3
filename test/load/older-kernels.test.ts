// Fallbacks that no guest needs, against a bpf(2) that refuses as the older kernel does.
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, fixture, nativeFixture, test } from "../support/harness";

const lacking = (LACKS) => ({ env: { LD_PRELOAD: nativeFixture("older-kernel"), LACKS } });
const SOURCE = `
  struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } table SEC(".maps");
  int total;
  SEC("xdp") int plain(void *ctx) { int key = 0; return !!bpf_map_lookup_elem(&table, &key); }
  SEC("?xdp") int counts(void *ctx) { return total++ & 1; }`;

function loaded(sandbox, lacks) {
  const line = `prog load ${compileSource(sandbox, "old", SOURCE)} ${BPFFS}/p pinmaps ${BPFFS}/m`;
  expect(sandbox.tsbpf(line, lacking(lacks))).toMatchObject({ status: 0, stderr: "" });
  return ["prog show pinned BPFFS/p", "map show pinned BPFFS/m/table"].map((it) =>
    sandbox.bpftoolJson(it.replace("BPFFS", BPFFS)),
  );
}

test("without function BTF, maps keep their types", ({ sandbox }) => {
  const [program, map] = loaded(sandbox, "functions");
  expect([program.btf_id, map.btf_id]).toEqual([undefined, expect.any(Number)]);
});

test("without global data, only a program that uses some is refused", ({ sandbox }) => {
  loaded(sandbox, "global-data");
  expect(sandbox.pins()).toEqual(["m", "m/table", "p"]);
  const { stderr } = sandbox.tsbpf(
    `prog load old.o ${BPFFS}/q only counts`,
    lacking("global-data"),
  );
  expect(stderr).toContain("it uses .bss, and this kernel has no global data");
});

test("with a smaller limit on the log, a refusal still has the verifier's words", ({ sandbox }) => {
  const line = `prog load ${fixture("load/refused")} ${BPFFS}/p`;
  expect(sandbox.tsbpf(line, lacking("large-logs")).stderr).toBe(sandbox.tsbpf(line).stderr);
});

test("a policy that forbids tracing programs is named as the likely cause", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  sandbox.sh(`$BPFTOOL prog loadall ${fixture("basic")} ${BPFFS}/p
    $BPFTOOL net attach xdpgeneric pinned ${BPFFS}/p/drop dev lo`);
  for (const line of [
    `prog load ${fixture("trace/calls")} ${BPFFS}/q target kernel security_inode_mkdir`,
    "net trace dev lo duration 1",
  ]) {
    expect(sandbox.tsbpf(line, lacking("permission-to-trace")), line).toMatchObject({
      status: 255,
      stderr: expect.stringMatching(/permit.*; this process has the capabilities, so .*lockdown/),
    });
  }
});
