import { copyFileSync, readFileSync } from "node:fs";
import { generateTypeScript } from "../../src/gen/typescript";
import {
  BpfMap,
  BpfObject,
  FormatError,
  Program,
  RelocationError,
  SystemError,
  VerifierError,
} from "../../src/index";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { libbpfToolsObjects } from "../support/real-objects";
import { addModule, makeProject, typeErrors } from "./support";

const PACKET = { data: Buffer.alloc(64) };

function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error("nothing was thrown");
}

test("a program on generated bindings sets a global, loads, runs and reads a map", ({
  sandbox,
}) => {
  makeProject(sandbox);
  addModule(sandbox, "bindings", sandbox.ok(`gen typescript ${fixture("library")} name sensor`));
  addModule(
    sandbox,
    "main",
    `import { open, type Types } from "./bindings.js";
    using bpf = open().load({ globals: { factor: 3 } });
    bpf.setGlobal("latest", { word: 0x0102 });
    bpf.program("measure").run({ data: new Uint8Array(64) });
    const reading: Types["reading"] | undefined = bpf.typedMap("by_run").get(1);
    const perCpu: bigint[] | undefined = bpf.typedMap("per_cpu").get(0);
    console.log(JSON.stringify([reading, bpf.getGlobal("runs"), perCpu?.[0] === 0n, bpf.object.maps.at(-1)?.name]));`,
  );
  expect(typeErrors(sandbox, ["main.ts"])).toBe("");
  const reading = { level: "HIGH", valid: true, word: 0x306, bytes: [6, 3, 0, 0] };
  expect(JSON.parse(sandbox.sh("node main.js"))).toEqual([reading, 1, true, "sensor.bss"]);
});

test("bindings compile for every real object, and for names that are syntax", ({ sandbox }) => {
  makeProject(sandbox);
  const text = readFileSync(fixture("library"), "latin1");
  const hostile = text.replaceAll("reading\0", '"}*/`\\\n\0').replaceAll("by_run\0", `\${a}';\0`);
  const objects = [
    ...libbpfToolsObjects().map((path) => readFileSync(path)),
    Buffer.from(hostile, "latin1"),
  ];
  const files = objects.map((bytes, index) =>
    sandbox.file(`${index}.ts`, generateTypeScript(bytes, "name")),
  );
  expect(typeErrors(sandbox, files)).toBe("");
});

test("perf samples arrive typed, from the moment that events is called", async () => {
  using bpf = BpfObject.read(fixture("library")).load({ globals: { latest: { word: 5 } } });
  const events = bpf.events("samples", "reading");
  bpf.program("measure").run(PACKET);
  expect((await events.next()).value).toMatchObject({ level: "HIGH", word: 5 });
  const waiting = events.next();
  bpf[Symbol.dispose]();
  expect(await waiting).toEqual({ done: true, value: undefined });
});

test("what the library pins and shares, bpftool sees", ({ sandbox }) => {
  const object = BpfObject.read(fixture("load/shared"));
  const pinRoot = sandbox.outside(BPFFS);
  using first = object.load({ pinRoot });
  using second = object.load({ pinRoot });
  using third = object.load({ pinRoot: false, maps: { shared_count: first.map("shared_count") } });
  expect([first, second, third].map((bpf) => bpf.program("count").run(PACKET).retval)).toEqual([
    1, 2, 3,
  ]);
  expect(sandbox.bpftoolJson(`map dump pinned ${BPFFS}/shared_count`)[0].formatted.value).toBe(3);
  const { id } = first.program("count").info();
  expect(Array.from(Program.all(), (program) => program.info().id)).toContain(id);
});

test("errors are typed, and a verifier error carries its log", () => {
  const object = BpfObject.read(fixture("load/refused"));
  const refusal = thrownBy(() => object.load({ only: ["unchecked"] }));
  expect(refusal).toBeInstanceOf(VerifierError);
  expect(refusal).toMatchObject({ program: "unchecked", cause: { errno: 13 } });
  expect(refusal.log).toMatch(/^0: \(85\) call.*invalid mem access/ms);
  expect(() => object.load({ only: ["missing_kfunc"] })).toThrow(RelocationError);
  expect(() => BpfObject.from(Buffer.from("text"))).toThrow(FormatError);
  expect(() => BpfMap.pinned("/none")).toThrow(SystemError);
  using bpf = BpfObject.read(fixture("library")).load();
  expect(() => bpf.setGlobal("factor", 2)).toThrow("'factor' is const");
  expect(() => bpf.setGlobal("latest", { level: "MIDDLE" })).toThrow("latest.level");
  expect(() => bpf.attach("measure")).toThrow("names no target");
});

test("reading objects and BTF needs no privilege, through require too", ({ sandbox }) => {
  makeProject(sandbox);
  copyFileSync(fixture("library"), sandbox.file("library.o"));
  sandbox.file(
    "read.cjs",
    `const { BpfObject, readKernelBtf } = require("tsbpf");
    const object = BpfObject.read("library.o");
    console.log(object.programs[0].name, readKernelBtf().find("task_struct", "struct") > 0);
    try { object.load(); } catch (error) { console.log(error.name); }`,
  );
  expect(
    sandbox.run("setpriv --bounding-set=-all --inh-caps=-all node read.cjs".split(" ")),
  ).toMatchObject({
    stdout: "measure true\nLoadError\n",
    stderr: "",
  });
});

test("10,000 rounds of load and dispose leave no fd, and memory level", ({ sandbox }) => {
  makeProject(sandbox);
  sandbox.file(
    "rounds.js",
    `import { readdirSync } from "node:fs";
    import { BpfObject } from "tsbpf";
    const object = BpfObject.read(process.argv[2]);
    async function after(rounds) {
      for (let i = 0; i < rounds; i++) object.load({ pinRoot: false })[Symbol.dispose]();
      await new Promise(setImmediate);
      gc();
      const { heapUsed, external, rss } = process.memoryUsage();
      return { fds: readdirSync("/proc/self/fd").length, held: heapUsed + external, rss };
    }
    console.log(JSON.stringify([await after(2000), await after(8000)]));`,
  );
  const [early, late] = JSON.parse(
    sandbox.sh(`node --expose-gc rounds.js ${fixture("load/shared")}`),
  );
  expect(late.fds).toBe(early.fds);
  expect(late.held - early.held).toBeLessThan(1024 * 1024);
  expect(late.rss - early.rss).toBeLessThan(32 * 1024 * 1024);
});
