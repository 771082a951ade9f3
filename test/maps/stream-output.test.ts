import { once } from "node:events";
import { readFileSync } from "node:fs";
import { RingBufferReader } from "../../src/index";
import { BPFFS, expect, test, until } from "../support/harness";
import { create, load, open, pinned, runProgram } from "./support";

function waiting(sandbox) {
  using map = open(sandbox, "ring");
  using reader = new RingBufferReader(map);
  const numbers = [];
  for (let batch = reader.read(); batch; batch = reader.read()) {
    for (const record of batch) numbers.push(record.readUInt32LE());
  }
  return numbers;
}

const from = (first, end) => Array.from({ length: end - first }, (_, i) => first + i);

test("event_pipe leaves in the ring what a full disk did not take", ({ sandbox }) => {
  load(sandbox, "odd-records");
  runProgram(sandbox, "numbered", 10_000);
  const text = sandbox.sh(`mkdir small; mount -t tmpfs -o size=64k tmpfs small
    ! $TSBPF --ndjson map event_pipe ${pinned("ring")} > small/out; cat small/out; umount small`);
  const written = text.split("\n").length - 1;
  expect(written).toBeGreaterThan(100);
  expect(waiting(sandbox)).toEqual(from(written, 10_000));
});

test("SIGTERM ends event_pipe behind a stalled reader, and no record is lost", async ({
  sandbox,
}) => {
  load(sandbox, "odd-records");
  runProgram(sandbox, "numbered", 20_000);
  const script = `mkfifo pipe; exec 5<> pipe; exec $TSBPF --ndjson map event_pipe ${pinned("ring")} > pipe`;
  const child = sandbox.spawn(["bash", "-c", script]);
  await until(
    () => Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${child.pid}/io`, "utf8"))[1]) > 60_000,
  );
  const reader = sandbox.spawn(["bash", "-c", "exec 6< pipe; echo open; read; cat <&6"]);
  await once(reader.stdout, "data");
  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([null, "SIGTERM"]);
  reader.stdin.end("\n");
  const written = (await reader.stdout.toArray()).join("").split("\n").length - 1;
  expect(waiting(sandbox)).toEqual(from(written, 20_000));
});

test("a value that pop cannot print goes back", ({ sandbox }) => {
  sandbox.sh(`mkdir ${BPFFS}/m`);
  create(sandbox, "stack", "stack", 0, 1, 4);
  sandbox.sh(
    `$TSBPF map push ${pinned("stack")} value 7; ! $TSBPF map pop ${pinned("stack")} > /dev/full`,
  );
  expect(sandbox.bpftoolJson(`map peek ${pinned("stack")}`).value).toEqual(["0x07"]);
});

test("a queue keeps its order when pop has nowhere to write", ({ sandbox }) => {
  const queue = create(sandbox, "queue", "queue", 0, 1, 2);
  sandbox.sh(
    `for i in 1 2; do $TSBPF map push ${queue} value $i; done
    mkdir disk; mount -t tmpfs -o size=4k tmpfs disk; head -c 4096 /dev/zero > disk/full
    mkfifo gone; exec 5<> gone 6> gone 5<&-`.concat(
      ...["> /dev/full", "> disk/out", ">&6", "1< /dev/null"].map(
        (to) => `\nif $TSBPF map pop ${queue} ${to}; then exit 1; fi
        [ "$($BPFTOOL -j map peek ${queue})" = '{"key":[],"value":["0x01"]}' ]`,
      ),
    ),
  );
  const pop = () => sandbox.json(`map pop ${queue}`).value;
  expect([pop(), pop()]).toEqual([["0x01"], ["0x02"]]);
});

test("event_pipe prints the elements of a flexible array", ({ sandbox }) => {
  load(sandbox, "odd-records");
  runProgram(sandbox, "flexible");
  const [{ formatted }] = sandbox.json(`map event_pipe ${pinned("ring")} type samples count 1`);
  expect(formatted).toEqual({ count: 3, values: [10, 20, 30] });
});
