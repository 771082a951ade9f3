import { BPFFS, compare, compareAllFormats, expect, fixture, test } from "../support/harness";
import {
  describePins,
  globals,
  loadallArguments,
  loadLikeBpftool,
  removePins,
  run,
} from "./same-load";

const settings = (more) => loadallArguments(fixture("load/settings"), "", more.split(" "));

test("set gives globals of each type their values before the load", ({ sandbox }) => {
  const values =
    `small=-3 wide=0xf000000000000001 enabled=true mode=LOUD label=12 ports={"high":500}
    weights=[1,2,6000] counter=010`.split(/\s+/);
  sandbox.ok(settings(values.map((it) => `set ${it}`).join(" ")));
  expect(run(sandbox, "add_up")).toBe(-3 + 15 + 7 + "2".charCodeAt(0) + 0 + 1 + 500 + 6000 + 8);
  expect(sandbox.bpftoolOk(`map dump pinned ${BPFFS}/m/settings_rodata`)).toContain(
    "17293822569102704641",
  );
  expect(globals(sandbox, "settings_rodata")).toMatchObject({ label: "12", mode: "LOUD" });
});

test.for([
  ["set small=128", /small.*128/],
  ["set mode=SHOUT", /mode.*SHOUT/],
  ["set label=far_too_long", /label/],
  ["set enabled=maybe", /enabled/],
  ['set ports={"middle":1}', /middle/],
  ["set ports={", /JSON/],
  ["set nothing=1", /no global variable 'nothing'; it has .*small/],
  ["set small", /expected NAME=VALUE/],
  ["resize nothing 4", /no map 'nothing' to resize; it has slots, ring/],
  ["resize slots many", /can't parse many/],
  ["only nothing", /no program 'nothing'; it has add_up, has_slot_9/],
  ["resize slots 0", /map 'slots': can't create it \(array, .*max_entries 0\): Invalid argument/],
])("%s is refused with its cause", ([words, cause], { sandbox }) => {
  const { status, stderr } = sandbox.tsbpf(settings(words));
  expect(stderr).toMatch(cause);
  expect({ status, pins: sandbox.pins() }).toEqual({ status: 255, pins: [] });
});

test("resize changes max_entries, and a ring is rounded up to pages", ({ sandbox }) => {
  loadLikeBpftool(sandbox, fixture("load/settings"));
  expect(run(sandbox, "has_slot_9")).toBe(0);
  removePins(sandbox);
  sandbox.ok(settings("resize slots 10 resize ring 5000"));
  expect(run(sandbox, "has_slot_9")).toBe(1);
  expect(sandbox.bpftoolJson(`map show pinned ${BPFFS}/m/ring`).max_entries).toBe(8192);
});

test("a ? section loads only when only names it", ({ sandbox }) => {
  sandbox.ok(`prog loadall ${fixture("load/optional")} ${BPFFS}/a`);
  sandbox.ok(`prog loadall ${fixture("load/optional")} ${BPFFS}/p only on_request`);
  expect(sandbox.pins()).toEqual(["a", "a/always", "p", "p/on_request"]);
  expect(run(sandbox, "on_request")).toBe(81);
});

test("a map pinned by name is shared by later loads, if it fits", ({ sandbox }) => {
  const load = (directory, more = "") =>
    `prog loadall ${fixture("load/shared")} ${BPFFS}/${directory} ${more}`;
  sandbox.ok(load("p"));
  expect(run(sandbox, "count")).toBe(1);
  sandbox.sh(`rm -r ${BPFFS}/p`);
  sandbox.bpftoolOk(load("p"));
  expect(run(sandbox, "count")).toBe(2);
  sandbox.sh(`rm -r ${BPFFS}/p`);
  sandbox.ok(load("p", `pinmaps ${BPFFS}/m`));
  expect(run(sandbox, "count")).toBe(3);
  expect(sandbox.tsbpf(load("q", "resize shared_count 2")).stderr).toContain(
    "has max_entries 1, and the object wants 2",
  );
});

test.for(["idx 0", "name slots"])(
  "map %s puts an existing map in the object's place",
  (which, { sandbox }) => {
    sandbox.sh("mkdir kept; mount -t bpf bpf kept");
    sandbox.bpftoolOk("map create kept/big type array key 4 value 4 entries 10 name big");
    loadLikeBpftool(sandbox, fixture("load/settings"), `map ${which} pinned kept/big`.split(" "));
    expect(run(sandbox, "has_slot_9")).toBe(1);
  },
);

test("type overrides a section name, and -m lets an unknown map field pass", ({ sandbox }) => {
  const object = fixture("load/odd-map");
  expect(compare(sandbox, loadallArguments(object)).stderr).toContain(
    "unknown field 'invented_field'",
  );
  const [plain] = compareAllFormats(sandbox, ["-m", ...loadallArguments(object)]);
  expect(plain.stderr).toContain(
    "'invented_section' of program 'odd_program' gives no program type",
  );
  loadLikeBpftool(sandbox, object, ["type", "xdp", "-m"]);
  expect(describePins(sandbox).programs[0].type).toBe("xdp");
});

test("prog load pins the first program, and prints null under -j", ({ sandbox }) => {
  const reset = () => removePins(sandbox);
  const { stdout } = compare(sandbox, `-j prog load ${fixture("basic")} ${BPFFS}/one`, { reset });
  expect(stdout).toBe("null\n");
  expect(sandbox.bpftoolJson(`prog show pinned ${BPFFS}/one`).name).toBe("count_packets_by_length");
});

test("mistakes on the line get bpftool's errors", ({ sandbox }) => {
  sandbox.bpftoolOk(`map create ${BPFFS}/m type hash key 4 value 8 entries 1 name m`);
  const map = `pinned ${BPFFS}/m`;
  for (const words of [
    ...["what", "type", "type nonsense", "type xdp type xdp", "pinmaps"],
    ...[
      "map idx 0",
      `map idx x ${map}`,
      `map by 0 ${map}`,
      `map idx 9 ${map}`,
      `map name none ${map}`,
    ],
    ...[`map idx 0 ${map} map name counts ${map}`, "map idx 0 id 4294967295", "offload_dev none"],
    "kernel_btf",
    ...["xdpmeta_dev lo offload_dev lo", "xdpmeta_dev lo xdpmeta_dev lo", "dev lo"],
  ]) {
    expect(compare(sandbox, `prog load ${fixture("basic")} ${BPFFS}/p ${words}`).status).toBe(255);
  }
  compare(sandbox, "prog load only-one");
  expect(sandbox.pins()).toEqual(["m"]);
});
