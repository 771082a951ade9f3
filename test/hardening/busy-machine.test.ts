import { once } from "node:events";
import { openSync, statSync } from "node:fs";
import { BPFFS, expect, fixture, test, until } from "../support/harness";
import { ROOT } from "../support/paths";

test("listings succeed 1,000 times in a row while objects and cgroups come and go", async ({
  sandbox,
}) => {
  const cgroup = sandbox.cgroup();
  const progress = sandbox.file("rounds", "");
  const churn = sandbox.spawn(
    [process.execPath, `${ROOT}/test/hardening/churn.mjs`, fixture("churn"), cgroup],
    {
      stdio: ["ignore", openSync(progress, "a"), "inherit"],
    },
  );
  const rounds = () => statSync(progress).size;
  const before = await until(rounds);

  const listings = ["prog show", "map show", "link show", "btf show", `cgroup tree ${cgroup}`];
  const input = listings.map((line) => `${line}\n`.repeat(200)).join("");
  const { status, stderr } = sandbox.run(
    ["bash", "-c", "set -o pipefail; $TSBPF -f batch file - | tail -n 1 >&2"],
    { input },
  );
  expect({ status, stderr }).toEqual({ status: 0, stderr: "processed 1000 commands\n" });
  expect(churn.exitCode).toBe(null);
  expect(rounds() - before).toBeGreaterThan(20);
  churn.kill();
  await once(churn, "exit");
});

test("listings need no more than 64 open files while 2,000 programs are loaded", async ({
  sandbox,
}) => {
  await sandbox.isolateProcesses();
  const name = `many${sandbox.pid}`;
  const section = (_, i) => `SEC("socket") int ${name}_${i}() { return ${sandbox.pid}; }\n`;
  sandbox.file(
    "many.c",
    `#define SEC(n) __attribute__((section(n)))\n${Array.from({ length: 2000 }, section).join("")}`,
  );
  sandbox.sh("clang-19 --target=bpf -O2 -c many.c");
  sandbox.ok(`prog loadall many.o ${BPFFS}/p`);
  const { tag } = sandbox.json(`prog show pinned ${BPFFS}/p/${name}_0`);

  const limited = (line) => sandbox.sh(`ulimit -n 64; $TSBPF ${line}`);
  const ours = JSON.parse(limited("-jf prog show")).filter((it) => it.name?.startsWith(`${name}_`));
  expect(ours.filter(({ pinned }) => pinned.length === 1)).toHaveLength(2000);
  expect(JSON.parse(limited(`-j prog show tag ${tag}`))).toHaveLength(2000);
  for (const line of [
    "map show",
    "link show",
    "btf show",
    "net show",
    "perf show",
    "graph",
    "metrics",
  ])
    limited(line);
});
