import { BPFFS, compareAllFormats, expect, fixture, test } from "../support/harness";

function loadBasic(sandbox) {
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  return sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/count_packets_by_length`);
}

test("prog show prints a program as bpftool does, by id, by pin and in the list", ({ sandbox }) => {
  const { id } = loadBasic(sandbox);
  const [plain] = compareAllFormats(sandbox, `prog show id ${id}`);
  expect(plain.stdout).toContain("name count_packets_by_length ");
  compareAllFormats(sandbox, `-f prog show pinned ${BPFFS}/p/drop`);
  compareAllFormats(sandbox, "prog", { ids: [id] });
});

test("map show prints maps as bpftool does", ({ sandbox }) => {
  const { map_ids } = loadBasic(sandbox);
  expect(map_ids).toHaveLength(4);
  compareAllFormats(sandbox, "-f map list", { ids: map_ids });
  compareAllFormats(sandbox, `map show pinned ${BPFFS}/m/next_programs`);
});
