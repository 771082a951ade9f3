// kernels: host 6.12 (6.1)

import { BPFFS, expect, KERNEL, test, until } from "../support/harness";
import {
  batch,
  installTraced,
  loadCommand,
  observed,
  pinnedLink,
  runTraced,
  startTraced,
  TRACED,
} from "./tracing";

const create = (name, target) =>
  `link create pinned ${BPFFS}/p/anywhere ${BPFFS}/${name} ${target}`;

test("autoattach puts uprobes where section names say, and pins the rest", ({ sandbox }) => {
  installTraced(sandbox);
  const { status, stderr } = sandbox.tsbpf(loadCommand("uprobes", "autoattach"));
  expect(status).toBe(0);
  expect(stderr).toBe(`Program anywhere does not support autoattach, falling back to pinning
tsbpf: can't attach uprobe/${TRACED}:no_such_function: the file has no function no_such_function
Program missing does not support autoattach, falling back to pinning
`);
  runTraced(sandbox);
  expect(observed(sandbox)).toEqual({
    entry: [1, 20],
    result: [1, 42],
    inside: [1, 0],
    sleepable: [1, 21],
  });
  expect(sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/missing`).name).toBe("missing");
});

test("a uprobe with a pid sees that process alone, in a library found by name", async ({
  sandbox,
}) => {
  installTraced(sandbox);
  const [chosen, other] = [await startTraced(sandbox), await startTraced(sandbox)];
  batch(
    sandbox,
    loadCommand("uprobes", "only anywhere"),
    create("a", `uprobe libc.so.6:getpgid pid ${chosen.pid} cookie 1`),
    create("b", `uretprobe libc.so.6:fflush@GLIBC_2.2.5 cookie 10 pid ${other.pid}`),
    create("c", `uprobe ${TRACED}:step_add pid ${chosen.pid} cookie 0x100000000`),
  );
  await chosen.pass();
  expect(observed(sandbox)).toEqual({ anywhere: [2, 2 ** 32 + 1] });
  await other.pass();
  await until(() => observed(sandbox).anywhere[0] === 3);
  expect(observed(sandbox)).toEqual({ anywhere: [3, 2 ** 32 + 11] });
});

test("uprobe.multi attaches to every function that a pattern matches", ({ sandbox, skip }) => {
  if (KERNEL === "6.1") skip("uprobe.multi came with Linux 6.6");
  installTraced(sandbox);
  batch(
    sandbox,
    loadCommand("uprobes-multi", "autoattach"),
    create("l", `uretprobe ${TRACED}:step_* cookie 5`),
  );
  runTraced(sandbox);
  expect(observed(sandbox)).toEqual({ entries: [2, 41], results: [1, 21], anywhere: [2, 10] });
});

test("a uprobe.session program runs on entry and on return", ({ sandbox, skip }) => {
  if (KERNEL !== "host") skip("uprobe.session came with Linux 6.13");
  installTraced(sandbox);
  sandbox.ok(loadCommand("uprobes-session", "autoattach"));
  runTraced(sandbox);
  expect(observed(sandbox)).toEqual({ session: [4, 0] });
});

test("USDT programs read each site's arguments, and raise the semaphore", async ({ sandbox }) => {
  installTraced(sandbox);
  expect(runTraced(sandbox)).toBe(0);
  batch(
    sandbox,
    loadCommand("usdt", "autoattach"),
    create("a", `usdt ${TRACED}:shop:request cookie 100`),
    create("b", `usdt ${TRACED}:shop:bare cookie 1`),
  );
  expect(runTraced(sandbox)).toBeGreaterThan(0);
  expect(observed(sandbox)).toEqual({
    first: [2, -5 + 0xff],
    second: [2, -20 + 10],
    third: [2, 7 - 3],
    count: [1, 0],
    anywhere: [3, 201],
  });
  if (KERNEL === "6.1") expect(sandbox.pins()).toEqual(expect.arrayContaining(["a/0", "a/1", "b"]));
  else expect(pinnedLink(sandbox, "a")).toMatchObject({ type: "uprobe_multi", func_cnt: 2 });

  sandbox.sh(`rm -r ${BPFFS}/{a,b,p}`);
  await until(() => runTraced(sandbox) === 0);
});
