import fc from "fast-check";
import { Host } from "../../src/host/host";
import { BpfMap } from "../../src/map/map";
import { programInfoReader } from "../../src/program/info-reader";
import { Program } from "../../src/program/program";
import { createMap } from "../../src/sys/create";
import { ObjectCursor, objectIds } from "../../src/sys/objects";
import { Resources } from "../../src/sys/resources";
import { collectText } from "../../src/text/byte-writer";
import { JsonWriter } from "../../src/text/json-writer";
import { BPF_MAP_TYPE_ARRAY } from "../../src/uapi/bpf";
import { BPFFS, compareAllFormats, expect, fixture, test } from "../support/harness";

test("the cursor opens the objects that asking for each id finds, across runs and gaps", () => {
  using resources = new Resources();
  const shape = { map_type: BPF_MAP_TYPE_ARRAY, key_size: 4, value_size: 4, max_entries: 1 };
  const maps = Array.from({ length: 200 }, () => resources.add(new BpfMap(createMap(shape))));
  const ids = maps.map((map) => map.info().id);
  const isKept = (index) => index % 7 !== 3 && (index < 50 || index > 70);
  for (const [index, map] of maps.entries()) if (!isKept(index)) map[Symbol.dispose]();

  const opened = [];
  const cursor = new ObjectCursor("map");
  for (let fd = cursor.openNext(); fd; fd = cursor.openNext()) {
    using map = new BpfMap(fd);
    expect(map.info().id).toBe(cursor.id);
    opened.push(cursor.id);
  }
  const own = (all) => all.filter((id) => ids.includes(id));
  expect(own(opened)).toEqual(own([...objectIds("map")]));
  expect(own(opened)).toEqual(ids.filter((_, index) => isKept(index)));
});

test("a survey gives what info, name and mapIds give", ({ sandbox }) => {
  for (const name of ["basic", "calls", "churn"])
    sandbox.bpftoolOk(`prog loadall ${fixture(name)} ${BPFFS}/${name}`);
  using host = new Host();
  const survey = programInfoReader(host);
  // The survey's own request shows in these.
  const asked = ["map_ids", "func_info"];
  const pins = sandbox.pins().filter((pin) => pin.includes("/"));
  expect(pins).toContain("basic/count_packets_by_length");
  for (const pin of pins) {
    using program = Program.pinned(sandbox.outside(`${BPFFS}/${pin}`));
    const { info, name, mapIds } = survey(program.fd);
    expect([name, mapIds]).toEqual([program.name(), program.mapIds()]);
    for (const [field, value] of Object.entries(program.info())) {
      if (!asked.includes(field)) expect(info[field], field).toEqual(value);
    }
  }
});

test("metadata is still shown after hundreds of programs and maps without any", ({ sandbox }) => {
  const lines = Array.from(
    { length: 60 },
    (_, i) => `prog loadall ${fixture("basic")} ${BPFFS}/${i}`,
  );
  sandbox.ok(["batch", "file", sandbox.file("load", lines.join("\n"))]);
  sandbox.ok(`prog load ${fixture("churn")} ${BPFFS}/last`);
  const ids = ["0/drop", "59/count_packets_by_length", "last"].map(
    (pin) => sandbox.bpftoolJson(`prog show pinned ${BPFFS}/${pin}`).id,
  );
  const [plain] = compareAllFormats(sandbox, "prog show", { ids });
  expect(plain.stdout).toContain("verdict = 1");
});

test("a record written at once equals the one written member by member", () => {
  const written = (value) => collectText((out) => new JsonWriter(out, false).value(value));
  // A function among the members keeps a container off the fast path.
  function piecemeal(value) {
    if (typeof value !== "object" || value === null) return (json) => json.value(value);
    if (Array.isArray(value)) return value.map(piecemeal);
    return Object.fromEntries(Object.entries(value).map(([key, it]) => [key, piecemeal(it)]));
  }
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: "binary" }), (value) => {
      expect(written(value)).toBe(written(piecemeal(value)));
    }),
    { seed: 1, numRuns: 500 },
  );
});
