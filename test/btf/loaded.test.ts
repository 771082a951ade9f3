// kernels: host (6.1)

import {
  BPFFS,
  compare,
  compareAllFormats,
  expect,
  fixture,
  KERNEL,
  test,
} from "../support/harness";
import { expectSameDumps } from "./support";

function load(sandbox, name) {
  sandbox.bpftoolOk(`prog loadall ${fixture(name)} ${BPFFS}/p pinmaps ${BPFFS}/m`);
}

test("btf dump reads a loaded object's types by id, program and map", ({ sandbox }) => {
  load(sandbox, "every-kind");
  const { btf_id } = sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/program`);
  const map = `map pinned ${BPFFS}/m/typed`;
  const sources = [`id ${btf_id}`, `prog pinned ${BPFFS}/p/program`, map].concat(
    ["key", "value", "kv", "all", "k", "v"].map((part) => `${map} ${part}`),
  );
  expectSameDumps(sandbox, sources);
  expect(compare(sandbox, `-p btf dump ${map}`).stdout).toContain('"name": "padded"');
});

test("btf show lists BTF with its programs and maps, as bpftool does", ({ sandbox }) => {
  load(sandbox, "basic");
  const { btf_id, id } = sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/drop`);
  // The order of ids depends on how many objects the whole machine has, so it is sure only in a guest.
  const sorted = (text) =>
    text.replace(/(?<=_ids\W+)\d[\d,]+/g, (ids) => ids.split(",").sort().join());
  const select = KERNEL === "host" ? sorted : undefined;
  expect(compare(sandbox, `btf show id ${btf_id}`, { select }).stdout).toContain(String(id));
  if (KERNEL !== "host") {
    sandbox.sh("modprobe veth");
    expect(compare(sandbox, "-p btf").stdout).toContain('"name": "veth"');
    return;
  }
  compareAllFormats(sandbox, `btf list id ${btf_id}`, { select });
  compareAllFormats(sandbox, "btf", { ids: [1] });
  expect(sandbox.ok("--table btf")).toMatch(/^ *1 +vmlinux +\d+/m);
  for (const words of ["id 4000000000", "id x", "name x", "id", "id 1 more"]) {
    compare(sandbox, `btf show ${words}`);
  }
});
