import { once } from "node:events";
import { readFileSync } from "node:fs";
import { PerfBufferReader } from "../../src/map/events/perf-buffer";
import { RingBufferReader } from "../../src/map/events/ring-buffer";
import { BPFFS, compare, expect, fixture, test, until } from "../support/harness";
import { BPFTOOL } from "../support/paths";
import { load, open, pinned, runProgram } from "./support";

const sequenceOf = (record) => record.readUInt32LE();

function start(sandbox, command, args) {
  const child = sandbox.spawn([...command, ...args.split(" ")]);
  const run = { child, stdout: "", stderr: "", closed: once(child, "close") };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].on("data", (text) => {
      run[stream] += text;
    });
  }
  return run;
}

/** Waits until a tool has its perf buffers and its handler for SIGHUP, and has gone to sleep. */
function waiting({ child }) {
  const proc = (name) => readFileSync(`/proc/${child.pid}/${name}`, "utf8");
  const asleep = /^State:\tS.*^SigCgt:\t\w*[13579bdf]$/ms;
  return until(() => proc("maps").includes("perf_event") && asleep.test(proc("status")));
}

const onCpu0 = (sandbox, times) => {
  sandbox.file("packet", Buffer.alloc(64));
  sandbox.sh(
    `taskset 1 $BPFTOOL prog run pinned ${BPFFS}/p/to_perf data_in packet repeat ${times}`,
  );
};

test("perf samples print as in bpftool, and Ctrl-C completes the JSON", async ({ sandbox }) => {
  load(sandbox, "events");
  const { map_ids } = sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/to_perf`);
  const bss = map_ids.find((id) => sandbox.bpftoolJson(`map show id ${id}`).name.endsWith(".bss"));
  for (const args of ["", "-j", "-p cpu 0 index 0"]) {
    const outputs = [];
    for (const command of [[BPFTOOL], sandbox.tsbpfCommand]) {
      sandbox.bpftoolOk(`map update id ${bss} key 0 0 0 0 value ${"0 ".repeat(24)}`);
      const run = start(sandbox, command, `map event_pipe ${pinned("samples")} ${args}`.trim());
      await waiting(run);
      onCpu0(sandbox, 2);
      await waiting(run);
      run.child.kill("SIGINT");
      expect(await run.closed).toEqual([0, null]);
      outputs.push(run.stdout.replace(/@\d+\.\d{9} |(?<="timestamp": ?)\d+/g, "1"));
    }
    expect(outputs[1]).toBe(outputs[0]);
    expect(args ? JSON.parse(outputs[1]) : outputs[1].match(/^==/gm)).toHaveLength(2);
  }
});

test("wrong words for event_pipe get bpftool's errors", ({ sandbox }) => {
  load(sandbox, "events");
  for (const words of ["cpu 0", "cpu", "cpu x index 0", "other 1", "cpu 0 index 9999"]) {
    expect(compare(sandbox, `map event_pipe ${pinned("samples")} ${words}`).status).toBe(255);
  }
  expect(sandbox.tsbpf(`map event_pipe ${pinned("ring")} type none`).stderr).toContain(
    "can't find the type 'none'",
  );
});

test("lost perf samples are reported, and add up with those that were read", async ({
  sandbox,
}) => {
  load(sandbox, "events");
  const run = start(
    sandbox,
    sandbox.tsbpfCommand,
    `map event_pipe ${pinned("samples")} type event --ndjson`,
  );
  await waiting(run);
  run.child.kill("SIGSTOP");
  onCpu0(sandbox, 50_000);
  run.child.kill("SIGCONT");
  await until(() => run.stdout);
  onCpu0(sandbox, 1);
  await until(() => run.stdout.includes('"sequence":50000,'));
  run.child.kill("SIGTERM");
  expect(await run.closed).toEqual([0, null]);
  const events = run.stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const { lost } = events.at(-2);
  expect(events[0].formatted).toEqual({ sequence: 0, length: 64, tag: "abc" });
  expect(events.length - 1 + lost.count).toBe(50_001);
});

test("a ring buffer starts with the waiting records, and count leaves the rest", ({ sandbox }) => {
  load(sandbox, "events");
  runProgram(sandbox, "discard");
  runProgram(sandbox, "to_ring", 2);
  runProgram(sandbox, "discard");
  runProgram(sandbox, "to_ring", 4);
  const pipe = `map event_pipe ${pinned("ring")}`;
  expect(sandbox.ok(`${pipe} count 1`)).toBe(
    "== size: 16 =====\n00 00 00 00 00 00 00 00  40 00 00 00 61 62 63 00\n",
  );
  expect(sandbox.json(`${pipe} count 0`)).toEqual([]);
  expect(sandbox.json(`${pipe} type event count 2`)).toEqual(
    [1, 2].map((sequence) => ({
      size: 16,
      data: [sequence, 0, 0, 0, 0, 0, 0, 0, 64, 0, 0, 0, 97, 98, 99, 0],
      formatted: { sequence, length: 64, tag: "abc" },
    })),
  );
  expect(sandbox.ok([...pipe.split(" "), "count", "1", "type", "struct event"])).toContain(
    '{\n    "sequence": 3,',
  );
  expect(sandbox.json(`${pipe} type larger count 1`)[0].error).toBe(
    "not decoded: the type needs 64 bytes",
  );
});

test("records that wake nobody are printed too, and Ctrl-C leaves valid JSON", async ({
  sandbox,
}) => {
  load(sandbox, "events");
  const run = start(
    sandbox,
    sandbox.tsbpfCommand,
    `-j map event_pipe ${pinned("ring")} type event`,
  );
  await until(() => run.stdout === "[");
  runProgram(sandbox, "quietly", 3);
  await until(() => run.stdout.includes('"sequence":2'));
  run.child.kill("SIGINT");
  expect(await run.closed).toEqual([0, null]);
  expect(JSON.parse(run.stdout)).toHaveLength(3);
  expect(run.stderr).toBe("");
});

test("after a signal, a reader that is slow and never stalls gets whole lines", ({ sandbox }) => {
  sandbox.ok(
    `prog loadall ${fixture("maps/events")} ${BPFFS}/p pinmaps ${BPFFS}/m resize ring ${1 << 20}`,
  );
  runProgram(sandbox, "quietly", 5000);
  const status =
    sandbox.sh(`mkfifo pipe; $TSBPF --ndjson map event_pipe ${pinned("ring")} type event > pipe & tool=$!
    { head -c 1 > out; kill -TERM $tool; while [ $(head -c 20000 | tee -a out | wc -c) != 0 ]; do sleep 0.1; done; } < pipe
    wait $tool; echo $?`);
  const lines = readFileSync(sandbox.file("out"), "utf8").trimEnd().split("\n");
  expect([status, lines.map((it) => JSON.parse(it)).length]).toEqual(["0\n", 5000]);
});

test("1,000,000 ring-buffer records come in order, while a timer keeps firing", async ({
  sandbox,
}) => {
  const count = 1_000_000;
  // The ring holds a sixth of them, so it wraps. The program retries whatever finds it full.
  sandbox.ok(
    `prog loadall ${fixture("maps/events")} ${BPFFS}/p pinmaps ${BPFFS}/m resize ring ${4 << 20}`,
  );
  using map = open(sandbox, "ring");
  using reader = new RingBufferReader(map);
  sandbox.file("packet", Buffer.alloc(64));
  const produce = `$BPFTOOL prog run pinned ${BPFFS}/p/to_ring data_in packet repeat 200000`;
  sandbox.spawn(["sh", "-c", `while ${produce}; do :; done`], { stdio: "ignore" });
  const seenAtTicks = new Set();
  let next = 0;
  const timer = setInterval(() => seenAtTicks.add(next), 1);
  for await (const record of reader) {
    if (sequenceOf(record) !== next || ++next === count) break;
  }
  clearInterval(timer);
  expect(next).toBe(count);
  expect(seenAtTicks.size).toBeGreaterThan(20);
});

test("leaving a ring-buffer loop loses no record, and a signal or disposal ends a wait", async ({
  sandbox,
}) => {
  load(sandbox, "events");
  runProgram(sandbox, "to_ring", 3);
  using map = open(sandbox, "ring");
  using reader = new RingBufferReader(map);
  const seen = [];
  for await (const record of reader) if (seen.push(record)) break;
  for await (const record of reader.records({ signal: AbortSignal.timeout(500) }))
    seen.push(record);
  const pending = reader.records().next();
  reader[Symbol.dispose]();
  expect(await pending).toEqual({ done: true, value: undefined });
  expect(seen.map(sequenceOf)).toEqual([0, 1, 2]);
  expect(() => reader.read()).toThrow("closed");
});

test("ring-buffer records stay whole where the ring wraps, and none hides behind discarded ones", ({
  sandbox,
}) => {
  sandbox.ok(
    `prog loadall ${fixture("maps/events")} ${BPFFS}/p pinmaps ${BPFFS}/m resize ring 4096`,
  );
  using map = open(sandbox, "ring");
  using reader = new RingBufferReader(map);
  const seen = [];
  // A record takes 24 bytes and a discarded one 16, so the ring's end falls at every place in them.
  for (let round = 0; round < 30; round++) {
    runProgram(sandbox, "discard", 50);
    runProgram(sandbox, "to_ring", 101);
    for (let batch = reader.read(); batch; batch = reader.read()) seen.push(...batch);
    expect(seen).toHaveLength(101 * (round + 1));
  }
  const texts = seen.map((record) => `${sequenceOf(record)} ${record.toString("latin1", 12, 15)}`);
  expect(texts).toEqual(Array.from(seen, (_, i) => `${i} abc`));
});

test("perf samples stay whole where the buffer wraps", async ({ sandbox }) => {
  load(sandbox, "events");
  using map = open(sandbox, "samples");
  using reader = new PerfBufferReader(map, { pages: 1 });
  const seen = [];
  onCpu0(sandbox, 90);
  for await (const { data } of reader) {
    if (seen.push(`${sequenceOf(data)} ${data.toString("latin1", 12, 15)}`) === 270) break;
    if (seen.length % 90 === 0) onCpu0(sandbox, 90);
  }
  expect(seen).toEqual(Array.from({ length: 270 }, (_, i) => `${i} abc`));
});
