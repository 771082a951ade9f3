// kernels: host 6.12 (6.1)

import { iterateHolds } from "../../src/host/process/holder-iterator";
import { scanHolds } from "../../src/host/process/holders";
import { BPFFS, compare, expect, fixture, nativeFixture, test } from "../support/harness";
import { hold } from "../support/hold";

const PROGRAM = `${BPFFS}/p/drop`;
const MAP = `${BPFFS}/m/counts`;
const BUSY = { processes: 8, files: 500 };

function load(sandbox) {
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  return sandbox.bpftoolJson(`prog show pinned ${PROGRAM}`);
}

test("the iterator and /proc find the same holds, of every kind", async ({ sandbox }) => {
  const { id, btf_id } = load(sandbox);
  const link = `${BPFFS}/link`;
  sandbox.bpftoolOk(`iter pin ${fixture("holders_iter")} ${link}`);
  const ids = {
    prog: id,
    map: sandbox.bpftoolJson(`map show pinned ${MAP}`).id,
    link: JSON.parse(sandbox.bpftool(`-j link show pinned ${link}`).stdout).id,
    btf: btf_id,
  };
  const pid = await hold(sandbox, [PROGRAM, MAP, link, `btf:${btf_id}`], { files: 3 });
  for (const [kind, expected] of Object.entries(ids)) {
    for (const find of [iterateHolds, scanHolds]) {
      const found = find(kind).filter(([holder]) => holder === pid);
      expect(found, `${find.name} ${kind}`).toEqual([[pid, expected]]);
    }
  }
});

test("each holder is listed once, on a quiet machine and on a busy one", async ({ sandbox }) => {
  const { id } = load(sandbox);
  let count = 0;
  for (const holders of [{ processes: 1 }, BUSY]) {
    const pid = await hold(sandbox, [PROGRAM, PROGRAM], holders);
    count += holders.processes;
    const { pids } = JSON.parse(compare(sandbox, `-j prog show id ${id}`).stdout);
    expect(pids).toContainEqual({ pid, comm: "hold" });
    expect(pids.filter(({ comm }) => comm === "hold")).toHaveLength(count);
  }
});

test("in a busy pid namespace, pids are those of that namespace", ({ sandbox }) => {
  const { id } = load(sandbox);
  const script = `coproc exec "$0" 8 500 ${PROGRAM}; read -u \${COPROC[0]}
    echo $COPROC_PID; "$@" -j prog show id ${id}; exit`;
  const inside = ["unshare", "--pid", "--fork", "--mount-proc", "bash", "-c", script];
  const { stdout } = sandbox.run([...inside, nativeFixture("hold"), ...sandbox.tsbpfCommand]);
  const [pid, record] = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(record.pids).toHaveLength(8);
  expect(record.pids[0]).toEqual({ pid, comm: "hold" });
});
