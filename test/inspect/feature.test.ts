import { BPFFS, compare, compareAllFormats, expect, test } from "../support/harness";
import { BPFTOOL } from "../support/paths";
import { batchOf } from "./support";

test("feature probe prints text and macros as bpftool does", ({ sandbox }) => {
  compare(sandbox, "feature");
  sandbox.file("features.h", compare(sandbox, "feature probe macros prefix MY_").stdout);
  const check = `#include "features.h"
    _Static_assert(MY_HAVE_PROG_TYPE_HELPER(xdp, bpf_redirect), "");`;
  sandbox.sh("gcc -fsyntax-only -xc -", { input: check });
});

test("feature probe dev asks what a device can run itself", ({ sandbox }) => {
  const [plain] = compareAllFormats(sandbox, "feature probe dev lo");
  expect(plain.stdout).toContain("eBPF program_type xdp is NOT available");
  compare(sandbox, "feature probe dev lo macros");
});

test("feature probe unprivileged gives up its capabilities only while it probes", ({ sandbox }) => {
  compare(sandbox, "-p feature probe unprivileged");
  const create = `map create ${BPFFS}/m type lru_hash key 4 value 4 entries 1 name m`;
  sandbox.ok(batchOf(sandbox, ["feature probe unprivileged", create]));
  expect(sandbox.pins()).toEqual(["m"]);
});

test("feature probe names the capabilities that it lacks", ({ sandbox }) => {
  const without = ["setpriv", "--bounding-set=-perfmon,-net_admin"];
  const ours = sandbox.run([...without, ...sandbox.tsbpfCommand, "feature"]);
  expect(ours).toEqual(sandbox.run([...without, BPFTOOL, "feature"]));
  expect(ours.stderr).toContain("missing CAP_NET_ADMIN, CAP_PERFMON, required");
});

test("feature refuses bad arguments in bpftool's words", ({ sandbox }) => {
  const probes = [
    "kernel dev lo",
    "dev",
    "dev none",
    "prefix A",
    "macros prefix A prefix B",
    "m m",
  ];
  for (const line of [...probes.map((it) => `probe ${it}`), "list_builtins", "list_builtins x"]) {
    expect(compare(sandbox, `feature ${line}`).status).toBe(255);
  }
});

test("feature list_builtins lists bpftool's names", ({ sandbox }) => {
  for (const group of ["prog_types", "map_types", "attach_types", "link_types", "helpers"]) {
    compare(sandbox, `feature list_builtins ${group}`);
  }
  compare(sandbox, "-p feature list map");
});
