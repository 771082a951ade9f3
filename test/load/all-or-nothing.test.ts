import { readFileSync } from "node:fs";
import { BPFFS, compare, compareAllFormats, expect, fixture, test } from "../support/harness";
import { loadallArguments, removePins } from "./same-load";

const mountsBelow = (sandbox) =>
  sandbox.sh(`grep -c ' ${sandbox.directory}/' /proc/mounts || true`).trim();

test("a pin path that exists is refused and left as it was", ({ sandbox }) => {
  sandbox.bpftoolOk(`map create ${BPFFS}/taken type hash key 4 value 4 entries 1 name taken`);
  const [plain] = compareAllFormats(sandbox, `prog load ${fixture("basic")} ${BPFFS}/taken`);
  expect(plain.stderr).toContain("already exists");
  sandbox.tsbpf(`prog load ${fixture("load/shared")} ${BPFFS}/taken`);
  expect(sandbox.pins()).toEqual(["taken"]);
  expect(sandbox.bpftoolJson(`map show pinned ${BPFFS}/taken`).name).toBe("taken");
});

test("a load that fails at its last pin takes back its others, and only those", ({ sandbox }) => {
  sandbox.sh(`mkdir ${BPFFS}/m`);
  sandbox.bpftoolOk(`map create ${BPFFS}/m/basic_bss type hash key 4 value 4 entries 1 name mine`);
  const { status, stderr } = sandbox.tsbpf(loadallArguments(fixture("basic")));
  expect(stderr).toContain("m/basic_bss): File exists\nError: failed to pin all maps\n");
  expect({ status, pins: sandbox.pins() }).toEqual({ status: 255, pins: ["m", "m/basic_bss"] });
});

test.for(["SIGINT", "SIGTERM"])(
  "%s during any of a load's last calls leaves no pin",
  (signal, { sandbox }) => {
    const traced = (...options) =>
      sandbox.run([
        "strace",
        "-o",
        "trace",
        "-e",
        "trace=bpf",
        ...options,
        ...sandbox.tsbpfCommand,
        ...loadallArguments(fixture("load/shared")),
      ]);
    traced();
    const calls = readFileSync(sandbox.file("trace"), "utf8").match(/^bpf\(\w+/gm);
    expect(calls.slice(-4)).toEqual(["bpf(BPF_PROG_LOAD", ...Array(3).fill("bpf(BPF_OBJ_PIN")]);
    removePins(sandbox);
    for (let call = calls.length - 3; call <= calls.length; call++) {
      const result = traced("-e", `inject=bpf:signal=${signal}:when=${call}`);
      expect({ call, signal: result.signal, pins: sandbox.pins() }).toEqual({
        call,
        signal,
        pins: [],
      });
    }
  },
);

test("bpffs is mounted on the pin's own directory when needed, unless -n", ({ sandbox }) => {
  sandbox.sh("mkdir empty");
  compareAllFormats(sandbox, `-n prog load ${fixture("basic")} empty/p`);
  compare(sandbox, `-n prog loadall ${fixture("basic")} fresh`);
  compare(sandbox, `prog load ${fixture("basic")} none/p`);
  compare(sandbox, `prog loadall ${fixture("basic")} none/deeper`);
  expect(mountsBelow(sandbox)).toBe("0");

  sandbox.ok(`prog load ${fixture("basic")} empty/p`);
  sandbox.ok(`prog loadall ${fixture("basic")} fresh`);
  expect(
    sandbox
      .sh("stat -f -c %T . empty fresh")
      .split("\n")
      .map((it) => it === "bpf_fs"),
  ).toEqual([false, true, true, false]);
  expect(sandbox.bpftoolJson("prog show pinned fresh/drop").name).toBe("drop");
});

test("no mount hides files, and a failed load takes its mount back", ({ sandbox }) => {
  sandbox.sh("mkdir full; touch full/precious");
  const { stderr } = sandbox.tsbpf(`prog loadall ${fixture("basic")} fresh pinmaps full`);
  expect(stderr).toContain("would hide the files in it");
  expect(sandbox.sh("find . -mindepth 1")).toBe("./full\n./full/precious\n");
  expect(mountsBelow(sandbox)).toBe("0");
});

test("names in an object cannot pin outside the given directory", ({ sandbox }) => {
  const text = readFileSync(fixture("load/shared"), "latin1");
  const hostile = text
    .replaceAll("shared_count\0", "../../escape\0")
    .replaceAll("\0count\0", "\0../up\0");
  sandbox.ok(loadallArguments(sandbox.file("hostile.o", Buffer.from(hostile, "latin1"))));
  expect(sandbox.pins().filter((path) => path.includes("escape"))).toEqual([
    "______escape",
    "m/______escape",
  ]);
  expect(sandbox.pins().filter((path) => path.startsWith("p/"))).toHaveLength(1);
});
