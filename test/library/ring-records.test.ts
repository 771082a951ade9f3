import { BpfMap, BpfObject, RingBufferReader } from "../../src/index";
import { expect, fixture, test } from "../support/harness";
import { makeProject } from "./support";

const OBJECT = fixture("maps/odd-records");
const run = (bpf, name, repeat = 1) => bpf.program(name).run({ data: Buffer.alloc(64), repeat });

async function take(count, records) {
  const taken = [];
  for await (const record of records) if (taken.push(record) === count) break;
  return taken;
}

test("read finds a record behind any number of discarded ones", () => {
  using bpf = BpfObject.read(OBJECT).load();
  using reader = new RingBufferReader(bpf.map("ring"));
  for (let round = 0; round < 3; round++) {
    run(bpf, "discard", 900);
    run(bpf, "numbered");
    expect(reader.read()?.count).toBe(1);
    expect(reader.read()).toBeUndefined();
  }
});

test("a short record is decoded as far as it goes, and every byte can be reached", async () => {
  using bpf = BpfObject.read(OBJECT).load();
  run(bpf, "whole_and_short", 2);
  const whole = { length: 7, words: "cp", status: 3 };
  expect(await take(3, bpf.events("ring", "command"))).toEqual([
    whole,
    { length: 7, words: "cp" },
    whole,
  ]);
  const [{ value, bytes }] = await take(3, bpf.eventRecords("ring", "command"));
  expect([value, bytes.toString("latin1", 4, 11)]).toEqual([whole, "cp\0-a\0b"]);
  run(bpf, "flexible");
  expect(await take(1, bpf.events("ring", "samples"))).toEqual([
    { count: 3, values: [10, 20, 30] },
  ]);
});

test("a ring that overwrites gives its newest records, and counts the rest", ({ skip }) => {
  const definition = { type: "ringbuf", maxEntries: 65536, flags: ["rb_overwrite"] };
  let made;
  try {
    made = BpfMap.create(definition);
  } catch {
    skip("BPF_F_RB_OVERWRITE needs Linux 6.19");
  }
  using ring = made;
  using bpf = BpfObject.read(OBJECT).load({ maps: { ring } });
  using reader = new RingBufferReader(ring);
  for (const end of [10_000, 20_000]) {
    const before = reader.overwrittenBytes;
    run(bpf, "numbered", 10_000);
    const numbers = [];
    for (let batch = reader.read(); batch; batch = reader.read()) {
      numbers.push(...Array.from(batch, (record) => record.readUInt32LE(16)));
    }
    expect(numbers.length).toBeGreaterThan(2000);
    expect(numbers).toEqual(numbers.map((_, i) => end - numbers.length + i));
    expect(reader.overwrittenBytes - before).toBe(32n * BigInt(10_000 - numbers.length));
  }
});

test("300 waiting readers take no thread of Node's pool, and each gets its record", ({
  sandbox,
}) => {
  makeProject(sandbox);
  sandbox.file(
    "many.js",
    `import { readFile } from "node:fs/promises";
    import { BpfObject } from "tsbpf";
    const object = BpfObject.read("${OBJECT}").configure({ resize: { ring: 65536 } });
    const all = Array.from({ length: 300 }, () => object.load({ only: ["flexible"] }));
    const { signal } = new AbortController();
    const waits = all.map((bpf) => bpf.events("ring", "samples", { signal }).next());
    await readFile("many.js");
    const busy = process.getActiveResourcesInfo().filter((it) => /Work|FSReq/.test(it));
    for (const bpf of all) bpf.program("flexible").run({ data: Buffer.alloc(64) });
    console.log(busy, (await Promise.all(waits)).filter(({ value }) => value.count === 3).length);`,
  );
  expect(
    sandbox.run(["bash", "-c", "ulimit -n 4096; UV_THREADPOOL_SIZE=1 node many.js"]),
  ).toMatchObject({ status: 0, stdout: "[] 300\n", stderr: "" });
});

test.for(["await worker.terminate()", "process.exit(0)"])(
  "a reader that waits in a worker does not block %s",
  (ending, { sandbox }) => {
    makeProject(sandbox);
    sandbox.file(
      "worker.js",
      `import { once } from "node:events";
    import { isMainThread, parentPort, Worker } from "node:worker_threads";
    import { BpfObject } from "tsbpf";
    if (isMainThread) {
      const worker = new Worker("./worker.js");
      await once(worker, "message");
      ${ending};
    } else {
      const waiting = BpfObject.read("${OBJECT}").load().events("ring", "samples").next();
      setTimeout(() => parentPort.postMessage("waiting"), 20);
      await waiting;
    }`,
    );
    expect(sandbox.run(["node", "worker.js"], { timeout: 30_000 })).toMatchObject({
      status: 0,
      stderr: "",
    });
  },
);
