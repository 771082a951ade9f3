import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import {
  BpfObject,
  bufferType,
  EventView,
  ObjectTrace,
  TypeFile,
  UserRingBufferWriter,
} from "../../src/index";
import { line, runProgram } from "../maps/support";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, fixture, test, until } from "../support/harness";
import { ROOT } from "../support/paths";
import { libbpfToolsObjects } from "../support/real-objects";
import { ON_LO, send } from "./support";

const packets = () => fixture("trace/packets");
const records = (text) =>
  text
    .trimEnd()
    .split("\n")
    .map((it) => JSON.parse(it));
const attached = (sandbox) => sandbox.bpftoolJson("net show dev lo")[0].xdp;
const EVENT = {
  saddr: "10.0.0.5",
  size: "SMALL",
  details: [
    { port: 0, low: 0, high: 0 },
    { port: 443, low: 5, high: 17 },
  ],
  comm: "xdp",
};

test("trace prints every buffer by its type, says how it chose, and shows a map at the end", ({
  sandbox,
}) => {
  const words = [...line(`trace ${packets()} ${ON_LO} set first_number=40 show runs`), ...send(2)];
  const all = records(sandbox.ok(["--ndjson", ...words]));
  const of = (map) => all.filter((it) => it.map === map).map(({ value }) => value);
  expect(of("ring")).toEqual([40, 41].map((number) => ({ number, ...EVENT })));
  expect(of("typed_ring")).toEqual([{ length: 47 }, { length: 47 }]);
  expect(of("samples")).toEqual([{ number: 40 }, { number: 41 }]);
  expect(of("runs")).toEqual([2]);
  const { stdout, stderr } = sandbox.tsbpf(words);
  expect(stderr).toBe(`tsbpf: 'ring' is read as 'event', which the variable 'event' has
tsbpf: 'typed_ring' is read as 'declared', as the map declares
tsbpf: 'samples' is read as 'sample', which the variable 'sample' has
`);
  expect(stdout).toContain("ring: number=41 saddr=10.0.0.5 size=SMALL");
  expect(stdout).toMatch(/runs:\nkey +sum\(value\)\n +0 +2\n$/);
  expect([sandbox.pins(), attached(sandbox)]).toEqual([[], []]);
});

test("where keeps the buffers that have its members, and count stops the trace and its command", ({
  sandbox,
}) => {
  const forEver = [
    "--",
    "bash",
    "-c",
    "echo $$ > pid; while :; do echo > /dev/udp/127.0.0.1/9; sleep 0.01; done",
  ];
  const { status, stdout, stderr } = sandbox.tsbpf([
    ...line(
      `trace ${packets()} ${ON_LO} where 'saddr in 10.0.0.0/8 and number > 2' as size=hex count 2`,
    ),
    ...forEver,
  ]);
  expect(status).toBe(0);
  expect(stdout).toMatch(
    /^ *number +saddr +size +details +comm\n +3 +10.0.0.5 +0xffffffff .*\n +4 .*xdp\n$/,
  );
  expect(stderr).toContain("'samples' is left out");
  expect(existsSync(`/proc/${Number(readFileSync(sandbox.file("pid"), "utf8"))}`)).toBe(false);
});

test("records that are shorter or longer than their type are told of", ({ sandbox }) => {
  const object = compileSource(
    sandbox,
    "lengths",
    `struct note { __u64 kind; __u32 size; char text[32]; } note;
    struct { __uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY); __uint(key_size, 4); __uint(value_size, 4); } notes SEC(".maps");
    const volatile __u64 length, appended;
    SEC("xdp") int report(void *ctx) {
      bpf_perf_event_output(ctx, &notes, appended << 32 | BPF_F_CURRENT_CPU, &note, length);
      return XDP_PASS;
    }`,
  );
  const warnings = (words) =>
    sandbox.tsbpf([...line(`trace ${object} ${ON_LO} type notes=note ${words}`), ...send(2)])
      .stderr;
  expect(warnings("set length=48")).not.toContain("'notes':");
  const unended = `set length=20 set 'note={"size":99,"text":"0123456789"}'`;
  expect(warnings(unended).match(/nothing tells them from the kernel's padding/g)).toHaveLength(1);
  expect(warnings("set length=48 set appended=44")).toContain(
    "'notes': a record has 92 bytes, and only the 48 of its type are shown",
  );
  expect(warnings("set length=4 where 'kind == 0'")).toContain("2 records were too short");
});

test("in another pid namespace, $pid is the number that programs see", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  const object = compileSource(
    sandbox,
    "own",
    `const volatile int wanted; int matched, other;
    SEC("raw_tp/sys_enter") int count(void *ctx) {
      if (bpf_get_current_pid_tgid() >> 32 == wanted) matched = 1;
      return 0;
    }`,
  );
  expect(sandbox.json(`trace ${object} set wanted=$pid -- true`)).toEqual([
    { variable: "matched", value: 1 },
  ]);
});

test("COMMAND has $pid, gives its status, keeps out of JSON, and does not run if the trace cannot start", ({
  sandbox,
}) => {
  const script = "echo $$ > pid; echo noise; echo > /dev/udp/127.0.0.1/9; exit 7";
  const { status, stdout } = sandbox.tsbpf([
    ...line(`-j trace ${packets()} ${ON_LO} set first_number=$pid -- bash -c`),
    script,
  ]);
  expect(status).toBe(7);
  expect(JSON.parse(stdout)[0].value.number).toBe(
    Number(readFileSync(sandbox.file("pid"), "utf8")),
  );
  expect(sandbox.tsbpf(`trace ${packets()} ${ON_LO} -- no-such-command`).status).toBe(127);
  for (const [words, message] of [
    ["", "the section 'xdp' of 'report' names no target; add 'attach report TARGET'"],
    ["attach report dev nowhere", "can't attach 'report' to dev nowhere"],
    ["attach reprot dev lo", "there is no program 'reprot' to attach; the programs are report"],
    [`${ON_LO} where 'numbr == 1'`, 'there is no member "numbr"'],
    [`${ON_LO} as numbr=hex`, "no buffer or shown map has a member 'numbr'"],
    [`${ON_LO} type ring=nothing`, "has no type 'nothing'"],
    [`${ON_LO} type rign=event`, "no ring or perf buffer 'rign'; it has ring, typed_ring, samples"],
    [`${ON_LO} folded`, "no stack map"],
  ]) {
    const failed = sandbox.tsbpf(line(`trace ${packets()} ${words} -- touch ran`));
    expect([failed.status, failed.stderr]).toEqual([255, expect.stringContaining(message)]);
  }
  expect([existsSync(sandbox.file("ran")), attached(sandbox)]).toEqual([false, []]);
});

test("events that find the ring full are counted exactly", ({ sandbox }) => {
  const all = sandbox.json([...line(`trace ${packets()} ${ON_LO} set copies=1000`), ...send(1)]);
  const printed = all.filter(({ map }) => map === "ring").length;
  expect(printed).toBeLessThan(1000);
  expect(all.at(-1)).toEqual({ lost: 1000 - printed });
});

test.for(["SIGKILL", "SIGINT"])("%s leaves nothing", async (signal, { sandbox }) => {
  const child = sandbox.spawn([...sandbox.tsbpfCommand, ...line(`-j trace ${packets()} ${ON_LO}`)]);
  let text = "";
  child.stdout.on("data", (it) => (text += it));
  await until(() => text === "[");
  const [{ id }] = attached(sandbox);
  child.kill(signal);
  const [status] = await once(child, "close");
  await until(() => sandbox.bpftool(`prog show id ${id}`).status !== 0);
  expect([sandbox.pins(), attached(sandbox)]).toEqual([[], []]);
  if (signal === "SIGINT") expect([status, JSON.parse(text)]).toEqual([0, []]);
});

test("a struct that only has the record's size is listed, and bytes are printed", ({ sandbox }) => {
  sandbox.sh(`llvm-strip-19 -g ${fixture("trace/unclear")} -o stripped.o`);
  const words = `trace stripped.o ${ON_LO}`;
  const { stdout, stderr } = sandbox.tsbpf([...line(words), ...send(1)]);
  expect(stdout).toBe("ring: 0100000002000000\n");
  expect(stderr).toMatch(/they may be reply \(8 bytes\).*'type ring=NAME' chooses/);
  const typed = `${words} types ${fixture("trace/unclear")}`;
  expect(sandbox.json([...line(typed), ...send(1)])).toEqual([
    { map: "ring", value: { id: 1, size: 2 } },
  ]);
  expect(sandbox.json(`${words} duration 0.05`)).toEqual([]);
});

test.for([
  "clang-19 --target=bpf -c -gdwarf-4",
  "clang-14 --target=bpf -c -gdwarf-5",
  "gcc -c -gdwarf-2",
  "gcc -c -gdwarf-5 -gz=zlib",
  "gcc -gdwarf-5",
])("the DWARF of `%s` gives the layout of a struct", (compiler, { sandbox }) => {
  sandbox.file(
    "main.c",
    `#include "${ROOT}/test/fixtures/trace/event.h"\nint main(void) { volatile struct event it; return it.number; }`,
  );
  sandbox.sh(`${compiler} -I/usr/include/x86_64-linux-gnu main.c -o out`);
  const { btf, typeId } = new TypeFile(readFileSync(sandbox.file("out"))).type("event");
  const bytes = Buffer.from("090000000a000005ffffffff0000000001bb8d007864700000000000", "hex");
  expect(new EventView(btf, typeId).read(bytes)).toEqual({ number: 9, ...EVENT });
});

test("event_pipe and gen typescript find types in the DWARF, and a ring may declare its own", ({
  sandbox,
}) => {
  sandbox.ok(`prog loadall ${packets()} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  runProgram(sandbox, "report", 3);
  const next = (map, words) =>
    sandbox.json(`--human map event_pipe pinned ${BPFFS}/m/${map} count 1 ${words}`)[0].value;
  expect(next("ring", `type event types ${packets()}`)).toEqual({ number: 0, ...EVENT });
  expect(next("ring", `types ${packets()}`).number).toBe(1);
  expect(next("typed_ring", "")).toEqual({ length: 64 });
  expect(sandbox.tsbpf(`map event_pipe pinned ${BPFFS}/m/ring type event`).stderr).toContain(
    "'types FILE'",
  );
  expect(sandbox.ok(`gen typescript ${packets()}`)).toMatch(
    /"event": \{\n +"number": number;\n +"saddr": number .* network order.*;\n +"size": "SMALL" \| "LARGE" \| number;/,
  );
});

test("of the real objects without DWARF, those whose code shows the type get it, and no other gets one", () => {
  const chosen = libbpfToolsObjects().flatMap((path) => {
    const object = BpfObject.read(path);
    const buffers = object.maps.filter(
      ({ type }) => type === "perf_event_array" || type === "ringbuf",
    );
    return buffers.flatMap(({ name }) => bufferType(object, name).type?.name ?? []);
  });
  expect(chosen.sort()).toEqual(["event", "event", "event", "event", "trace"]);
});

test("the library traces, and ends with what was sent before the signal", async ({ sandbox }) => {
  const cgroup = sandbox.cgroup("sender");
  const stop = new AbortController();
  const attach = [{ program: "report", target: { kind: "cgroup", path: cgroup } }];
  using trace = new ObjectTrace(BpfObject.read(fixture("trace/unclear")), {
    type: "cgroup_skb/egress",
    attach,
    recordTypes: { ring: "request" },
  });
  sandbox.sh(`echo 0 > ${cgroup}/cgroup.procs; echo > /dev/udp/127.0.0.1/9 || true`);
  stop.abort();
  const events = [];
  for await (const event of trace.events(stop)) events.push(event);
  expect(events).toMatchObject([{ kind: "record", map: "ring", value: { id: 1, size: 2 } }]);
  expect(trace.lost).toBe(0n);
});

test("a user ring buffer takes records until it is full, and again once it is drained", () => {
  using instance = BpfObject.read(fixture("trace/unclear")).load({ only: ["drain"] });
  using writer = new UserRingBufferWriter(instance.map("inbox"));
  let [sent, sum] = [0n, 0n];
  const next = () => {
    const record = Buffer.alloc(12);
    record.writeBigUInt64LE(sent + 1n);
    return record;
  };
  for (let round = 0; round < 3; round++) {
    const before = sent;
    while (writer.write(next())) sum += ++sent;
    expect(instance.program("drain").run({ data: Buffer.alloc(64) }).retval).toBe(
      Number(sent - before),
    );
  }
  expect([sent > 300n, instance.getGlobal("total")]).toEqual([true, sum]);
  expect(() => writer.write(Buffer.alloc(2 ** 20))).toThrow("does not fit");
});

test("resize sets the size of a value", ({ sandbox }) => {
  sandbox.ok(`prog loadall ${packets()} ${BPFFS}/p pinmaps ${BPFFS}/m resize runs 3 value_size 24`);
  expect(sandbox.bpftoolJson(`map show pinned ${BPFFS}/m/runs`)).toMatchObject({
    max_entries: 3,
    bytes_value: 24,
  });
});
