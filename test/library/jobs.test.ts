// Each job of a command, done through the public library alone, and checked with bpftool.
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import * as tsbpf from "../../src/index";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { hold } from "../support/hold";
import { makeProject } from "./support";

const { BpfMap, BpfObject, Cgroup, Link, PinTransaction, Program } = tsbpf;
const PACKET = { data: Buffer.alloc(64) };

/** As a reader of JSON sees it, so that a member that is there but undefined shows. */
const asJson = (value) =>
  JSON.parse(
    JSON.stringify(value, (_, it) =>
      it === undefined ? "undefined" : typeof it === "bigint" ? Number(it) : it,
    ),
  );

/** Runs a script in the sandbox's namespaces with the built library, and gives what it returns. */
function inSandbox(sandbox, body) {
  if (!existsSync(sandbox.file("package.json"))) makeProject(sandbox);
  sandbox.file(
    "script.cjs",
    `const tsbpf = require("tsbpf"); console.log(JSON.stringify((() => { ${body} })() ?? null));`,
  );
  return JSON.parse(sandbox.sh("node script.cjs"));
}

test.for(["library", "tool"])(
  "30 loads at once by the %s all succeed, and share the maps pinned by name",
  async (who, { sandbox }) => {
    makeProject(sandbox);
    const object = fixture("load/shared-pair");
    // Each waits for a line once it has started, so that the loads overlap.
    const script = sandbox.file(
      "load.cjs",
      `const object = require("tsbpf").BpfObject.read("${object}");
    console.log("ready");
    require("node:fs").readSync(0, Buffer.alloc(1));
    object.load().pinProgram("count", process.argv[2]);`,
    );
    const paths = Array.from({ length: 30 }, (_, i) => `${BPFFS}/p${i}`);
    const children = paths.map((path) =>
      sandbox.spawn(
        who === "library"
          ? ["node", script, path]
          : [...sandbox.tsbpfCommand, "batch", "file", "-"],
      ),
    );
    if (who === "tool") for (const child of children) child.stdin.write("version\n");
    await Promise.all(children.map((child) => once(child.stdout, "data")));
    const ends = children.map((child, i) => {
      child.stdin.end(`prog load ${object} ${paths[i]}\n`);
      return once(child, "exit");
    });
    expect((await Promise.all(ends)).map(([status]) => status)).toEqual(Array(30).fill(0));

    const shared = ["first", "second"].map(
      (name) => sandbox.bpftoolJson(`map show pinned ${BPFFS}/${name}`).id,
    );
    for (const path of paths)
      expect(sandbox.bpftoolJson(`prog show pinned ${path}`).map_ids).toEqual(shared);
  },
);

test("describe gives the records of -j show, and the listings have them too", async ({
  sandbox,
}) => {
  const at = (name) => sandbox.outside(`${BPFFS}/${name}`);
  {
    using bpf = BpfObject.read(fixture("maps/values")).load();
    bpf.pinProgram(bpf.programs[0].name, at("program"));
    using hooks = BpfObject.read(fixture("hooks")).load({ only: ["ingress"] });
    hooks.pinMaps(at("m"));
    hooks.attach("ingress", { kind: "cgroup", path: sandbox.cgroup() }).pin(at("link"));
  }
  await hold(
    sandbox,
    ["program", "m/numbers", "link"].map((it) => `${BPFFS}/${it}`),
  );
  for (const [noun, handle, list, name] of [
    ["prog", Program, tsbpf.listPrograms, "program"],
    ["map", BpfMap, tsbpf.listMaps, "m/numbers"],
    ["link", Link, tsbpf.listLinks, "link"],
  ]) {
    const args = `-j ${noun} show pinned ${BPFFS}/${name}`;
    const { pids, ...shown } = JSON.parse(sandbox.tsbpf(args).stdout);
    expect(JSON.parse(sandbox.bpftool(args).stdout)).toMatchObject(shown);
    using object = handle.pinned(at(name));
    const expected = { ...shown, pids: pids.filter(({ comm }) => comm === "hold") };
    const own = (record) => ({
      ...asJson(record),
      pids: record.pids.filter(({ comm }) => comm === "hold"),
    });
    expect(own(object.describe())).toEqual(expected);
    expect(own([...list()].find(({ id }) => id === shown.id))).toEqual(expected);
  }
  expect(
    inSandbox(
      sandbox,
      `return tsbpf.BpfMap.pinned("${BPFFS}/m/numbers").describe({ pins: true }).pinned`,
    ),
  ).toEqual([`${BPFFS}/m/numbers`]);
});

test("pins are all or nothing across calls, and unpin removes only pins", ({ sandbox }) => {
  const at = (name) => sandbox.outside(`${BPFFS}/${name}`);
  const object = BpfObject.read(fixture("load/shared"));
  const pinAll = (mapDirectory) => {
    using transaction = new PinTransaction();
    using bpf = object.load({ pinRoot: sandbox.outside(BPFFS), transaction });
    bpf.pinPrograms(at("p"), { transaction });
    bpf.pinMaps(at(mapDirectory), { transaction });
    transaction.commit();
  };
  expect(() => pinAll("none/m")).toThrow("doesn't exist");
  expect(sandbox.pins()).toEqual([]);
  pinAll("m");
  expect(sandbox.pins()).toEqual(["m", "m/shared_count", "p", "p/count", "shared_count"]);
  tsbpf.unpin(at("p/count"));
  expect(sandbox.pins()).not.toContain("p/count");
  expect(() => tsbpf.unpin(sandbox.file("text", "precious"))).toThrow(tsbpf.SystemError);
  expect(existsSync(sandbox.file("text"))).toBe(true);
});

test("maps are created, nested and filled with programs", ({ sandbox }) => {
  const shape = { keySize: 4, valueSize: 4, maxEntries: 2 };
  using inner = BpfMap.create({
    type: "hash",
    name: "inner",
    ...shape,
    flags: ["no_prealloc", "zero_seed"],
  });
  using outer = BpfMap.create({ type: "array_of_maps", ...shape, innerMap: inner });
  outer.update(1, inner);
  const { id } = inner.info();
  expect(sandbox.bpftoolJson(`map show id ${id}`)).toMatchObject({
    type: "hash",
    name: "inner",
    flags: 65,
  });
  expect(sandbox.bpftoolJson(`map dump id ${outer.info().id}`)).toMatchObject([
    { inner_map_id: id },
  ]);
  expect([outer.lookupId(0), outer.lookupId(1)]).toEqual([undefined, id]);
  expect(() => inner.update(0, outer)).toThrow("hash maps hold neither maps nor programs");

  using bpf = BpfObject.read(fixture("basic")).load();
  const run = () => bpf.program("count_packets_by_length").run(PACKET).retval;
  expect(run()).toBe(2);
  bpf.map("next_programs").update(0, bpf.program("drop"));
  expect([run(), bpf.map("next_programs").lookupId(0)]).toEqual([1, bpf.program("drop").info().id]);
});

test.for([
  ["queue", [1, 2]],
  ["stack", [2, 1]],
])("a %s takes push, peek and pop", ([type, order]) => {
  using map = BpfMap.create({ type, valueSize: 1, maxEntries: 2 });
  for (const value of [1, 2]) map.push(Uint8Array.of(value));
  expect(() => map.push(Uint8Array.of(3))).toThrow("the map is full at 2 of 2");
  expect([map.peek()[0], map.pop()[0], map.pop()[0], map.pop()]).toEqual([
    order[0],
    ...order,
    undefined,
  ]);
});

test("the library and the tool read each other's saved maps", async ({ sandbox }) => {
  using map = BpfMap.create({ type: "hash", keySize: 4, valueSize: 1, maxEntries: 8 });
  const id = `id ${map.info().id}`;
  map.update(7, Uint8Array.of(9));
  expect(await tsbpf.saveMap(map, sandbox.file("ours"))).toBe(1);
  tsbpf.clearMap(map);
  expect(tsbpf.countEntries(map)).toBe(0);
  sandbox.ok(`map restore ${id} file ours`);
  sandbox.ok(`map save ${id} file theirs`);
  map.delete(7);
  expect(await tsbpf.restoreMap(map, sandbox.file("theirs"))).toBe(1);
  expect([...tsbpf.mapEntries(map)]).toEqual([[Buffer.of(7, 0, 0, 0), Buffer.of(9)]]);
});

test("programs attach to a cgroup and a sockmap without a link", ({ sandbox }) => {
  using bpf = BpfObject.read(fixture("hooks")).load({ only: ["egress", "message"] });
  const [parent, child] = [sandbox.cgroup("a"), sandbox.cgroup("a/b")];
  using cgroup = Cgroup.open(parent);
  using below = Cgroup.open(child);
  tsbpf.attachToCgroup(bpf.program("egress"), cgroup, "egress", { multi: true });
  const shown = sandbox.bpftoolJson(`cgroup show ${parent}`);
  expect(shown).toMatchObject([{ name: "egress", attach_flags: "multi" }]);
  expect(tsbpf.listCgroupPrograms(cgroup)).toMatchObject(shown);
  expect([...tsbpf.listCgroupTree(sandbox.cgroup())]).toMatchObject([
    { cgroup: parent, programs: shown },
  ]);
  expect(tsbpf.explainCgroup(below)).toContainEqual(
    expect.objectContaining({ name: "egress", cgroup: parent }),
  );
  tsbpf.detachFromCgroup(bpf.program("egress"), cgroup, "cgroup_inet_egress");
  expect(tsbpf.listCgroupPrograms(cgroup)).toEqual([]);

  const onSockmap = [bpf.program("message"), bpf.map("sockets"), "sk_msg_verdict"];
  tsbpf.attachToSockmap(...onSockmap);
  tsbpf.detachFromSockmap(...onSockmap);
  expect(() => tsbpf.detachFromSockmap(...onSockmap)).toThrow("is not the sk_msg_verdict of map");
});

test("programs attach to a device without a link, and outlast the process", ({ sandbox }) => {
  const described = inSandbox(
    sandbox,
    `const bpf = tsbpf.BpfObject.read("${fixture("hooks")}").load({ only: ["xdp_pass", "tc_plain", "dissector"] });
    tsbpf.attachXdp(bpf.program("xdp_pass"), "lo", { mode: "generic" });
    tsbpf.attachTcx(bpf.program("tc_plain"), "lo", "egress");
    tsbpf.attachFlowDissector(bpf.program("dissector"));
    return tsbpf.describeNetwork("lo");`,
  );
  // With a flow dissector, bpftool's JSON does not parse.
  const shown = () => sandbox.bpftoolOk("net show dev lo").match(/id \d+/g) ?? [];
  expect(described).toMatchObject({
    xdp: [{ mode: "generic" }],
    tc: [{ name: "tc_plain" }],
    flow_dissector: [{}],
  });
  const ids = [described.xdp[0].id, described.tc[0].prog_id, described.flow_dissector[0].id].map(
    (id) => `id ${id}`,
  );
  expect(shown().slice(0, 3)).toEqual(ids);
  inSandbox(
    sandbox,
    `tsbpf.detachXdp("lo", "generic");
    tsbpf.detachTcx("lo", "egress");
    tsbpf.detachFlowDissector(tsbpf.Program.byId(${described.flow_dissector[0].id}));`,
  );
  expect(shown().filter((it) => ids.includes(it))).toEqual([]);
});

test("verify gives a verdict for each program, and probes agree with bpftool's", ({ sandbox }) => {
  const [refused] = BpfObject.read(fixture("load/refused")).verify({ only: ["unchecked"] });
  expect(refused).toMatchObject({ program: "unchecked", failure: expect.any(tsbpf.VerifierError) });
  expect(BpfObject.read(fixture("basic")).verify()).toMatchObject([
    { program: "count_packets_by_length", failure: undefined },
    { program: "drop", statistics: { instructions: 2 } },
  ]);

  const { mapTypes } = tsbpf.probeFeatures().bpf;
  const theirs = sandbox.bpftoolJson("feature probe").map_types;
  for (const type of ["hash", "ringbuf", "sockmap"])
    expect(mapTypes[type]).toBe(theirs[`have_${type}_map_type`]);
  expect(tsbpf.builtinNames().link_types).toEqual(
    expect.arrayContaining(sandbox.bpftoolJson("feature list_builtins link_types")),
  );
});

test("linking, generating and dumping give what the commands give", async ({ sandbox }) => {
  const path = fixture("basic");
  const bytes = new Uint8Array(readFileSync(path));
  sandbox.ok(`gen object linked.o ${path}`);
  expect(tsbpf.linkObjects([{ name: path, bytes }])).toEqual(
    readFileSync(sandbox.file("linked.o")),
  );
  for (const [word, generate] of [
    ["skeleton", tsbpf.generateSkeleton],
    ["subskeleton", tsbpf.generateSubskeleton],
    ["typescript", tsbpf.generateTypeScript],
  ]) {
    expect(generate(bytes, "basic")).toBe(sandbox.ok(`gen ${word} ${path} name basic`));
  }
  const core = fixture("load/core-kernel");
  const minimal = new tsbpf.MinimalBtf(tsbpf.readKernelBtf());
  minimal.add(readFileSync(core));
  sandbox.ok(`gen min_core_btf /sys/kernel/btf/vmlinux minimal ${core}`);
  expect(minimal.encode()).toEqual(readFileSync(sandbox.file("minimal")));

  const btf = tsbpf.readBtfFile(path);
  expect(tsbpf.dumpBtf(btf)).toBe(sandbox.bpftoolOk(`btf dump file ${path}`));
  expect(JSON.parse(tsbpf.dumpBtf(btf, { format: "json" }))).toEqual(
    sandbox.bpftoolJson(`btf dump file ${path}`),
  );
  expect(tsbpf.dumpBtf(btf, { format: "c" })).toBe(sandbox.ok(`btf dump file ${path} format c`));

  using bpf = BpfObject.from(bytes).load();
  const drop = bpf.program("drop");
  const { id, btf_id } = drop.info();
  expect(Array.from(tsbpf.disassembleXlated(drop), (it) => it.text)).toEqual(
    sandbox.bpftoolJson(`prog dump xlated id ${id}`).map((it) => it.disasm),
  );
  expect((await tsbpf.disassembleJited(drop))[0].name).toMatch(/^bpf_prog_\w+_drop$/);
  // The order of users depends on what else is loaded at the moment.
  const facts = ({ size, prog_ids, map_ids }) => [size, prog_ids.toSorted(), map_ids.toSorted()];
  expect(facts([...tsbpf.listBtf()].find((it) => it.id === btf_id))).toEqual(
    facts(sandbox.bpftoolJson(`btf show id ${btf_id}`)),
  );
});

test("wrong values give a TsbpfError, never one of JavaScript's own", async () => {
  const object = BpfObject.read(fixture("basic"));
  using bpf = object.load();
  const [map, program] = [bpf.map("counts"), bpf.program("drop")];
  const mistakes = [
    () => BpfObject.read("a\0b"),
    () => BpfMap.pinned("/sys/fs/bpf/a\0b"),
    () => BpfMap.create({ type: "hsah" }),
    () => BpfMap.create({ type: "hash", flags: ["constructor"] }),
    () => BpfMap.create({ type: "hash", keySize: 4, valueSize: 4, maxEntries: 1.5 }),
    () => BpfMap.create({ type: "hash", keySize: 4, valueSize: 4, maxEntries: 2 ** 32 + 1 }),
    () => BpfMap.byId(map.info().id + 2 ** 32),
    () => map.lookup(-1),
    () => map.update(1, Uint8Array.of(1)),
    () => map.pop(),
    () => object.load({ resize: { counts: Number.NaN } }),
    () => object.load({ globals: { packets: {} } }),
    () => object.verify({ only: ["none"] }),
    () => program.run({ ...PACKET, dataOutSize: -1 }),
    () => tsbpf.attach(program, { kind: "nowhere" }),
    () => tsbpf.attachXdp(program, "no such device"),
    () => tsbpf.attachXdp(program, 2 ** 30, { mode: "fast" }),
    () => tsbpf.attachTcx(program, 2 ** 30, "sideways"),
    () => new tsbpf.Profiler(program, ["speed"]),
    () => new tsbpf.RingBufferReader(map),
    () => Cgroup.open("/none"),
    () => tsbpf.dumpBtf(object.btf, { roots: [1e6] }),
    () => tsbpf.linkObjects([{ name: "empty", bytes: new Uint8Array() }]),
    () => [...tsbpf.readCapture(new Uint8Array(3))],
    () => tsbpf.saveMap(map, "/none/file"),
    () => tsbpf.restoreMap(map, -1),
  ];
  for (const mistake of mistakes) {
    await expect(async () => mistake(), `${mistake}`).rejects.toThrow(tsbpf.TsbpfError);
  }
});
