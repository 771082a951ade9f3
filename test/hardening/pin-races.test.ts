import { makeProject } from "../library/support";
import { BPFFS, expect, test } from "../support/harness";

// Threads meet at a barrier before each round, which makes the race far likelier than processes would.
const RACE = `import { mkdirSync, existsSync } from "node:fs";
  import { once } from "node:events";
  import { isMainThread, Worker, workerData } from "node:worker_threads";
  import { BpfMap, PinTransaction } from "tsbpf";
  const [THREADS, ROUNDS] = [4, 150];
  if (isMainThread) {
    const [root, prepare] = process.argv.slice(2);
    const arrived = new Int32Array(new SharedArrayBuffer(4 * ROUNDS));
    const rounds = Array.from({ length: ROUNDS }, (_, round) => root + "/" + round);
    if (prepare === "mkdir") for (const directory of rounds) mkdirSync(directory);
    const threads = Array.from({ length: THREADS }, (_, id) => new Worker("./race.js", { workerData: { id, rounds, arrived } }));
    await Promise.all(threads.map((it) => once(it, "exit")));
    const kept = (id) => rounds.filter((directory) => existsSync(directory + "/" + id)).length;
    console.log(threads.map((_, id) => kept(id)).join());
  } else {
    const { id, rounds, arrived } = workerData;
    const map = BpfMap.create({ type: "array", keySize: 4, valueSize: 4, maxEntries: 1 });
    for (const [round, directory] of rounds.entries()) {
      Atomics.add(arrived, round, 1);
      while (Atomics.load(arrived, round) < THREADS);
      const pins = new PinTransaction({ mount: true });
      pins.prepareDirectory(directory);
      pins.pin(map, directory + "/" + id);
      // The first thread's rollback must not take the others' directory or mount with it.
      if (id > 0) pins.commit();
      pins[Symbol.dispose]();
    }
  }`;

test.for(["/run mkdir", "/run", BPFFS])(
  "concurrent first pins below %s all stay",
  (words, { sandbox }) => {
    makeProject(sandbox);
    sandbox.file("race.js", RACE);
    expect(sandbox.sh(`mount -t tmpfs tmpfs /run; node race.js ${words}`)).toBe("0,150,150,150\n");
  },
);
