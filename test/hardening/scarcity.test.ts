import { once } from "node:events";
import {
  existsSync,
  mkdirSync,
  readFileSync,
  rmdirSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { basename } from "node:path";
import { BPFFS, expect, fixture, test, until } from "../support/harness";

/** Runs a script in a new child of this process's cgroup, with a limit of a version 1 controller. */
function limited({ sandbox, skip }, file, limit, script) {
  const [controller] = file.split(".");
  const own = new RegExp(`^\\d+:${controller}:(.*)$`, "m").exec(
    readFileSync("/proc/self/cgroup", "utf8"),
  );
  const parent = `/sys/fs/cgroup/${controller}${own?.[1]}`;
  if (!own || !existsSync(parent)) skip(`this machine has no version 1 ${controller} controller`);
  const cgroup = `${parent}/${basename(sandbox.directory)}`;
  mkdirSync(cgroup);
  try {
    writeFileSync(`${cgroup}/${file}`, limit);
    return sandbox.run(["bash", "-c", `echo $$ > ${cgroup}/cgroup.procs; exec ${script}`]);
  } finally {
    rmdirSync(cgroup);
  }
}

test("where no thread can be started, a dump and a restore carry on with one", ({
  sandbox,
  skip,
}) => {
  const create = (name) =>
    `map create ${BPFFS}/${name} type hash key 2 value 1 entries 40000 name m`;
  const updates = Array.from(
    { length: 30_000 },
    (_, i) => `map update pinned ${BPFFS}/a key ${i & 255} ${i >> 8} value 1`,
  );
  sandbox.ok("batch file -", {
    input: [create("a"), create("b"), ...updates, `map save pinned ${BPFFS}/a file saved`].join(
      "\n",
    ),
  });
  const run = (line) => limited({ sandbox, skip }, "pids.max", "8", `$TSBPF ${line}`);
  expect(run(`map restore pinned ${BPFFS}/b file saved`)).toMatchObject({ status: 0, stderr: "" });
  expect(JSON.parse(run(`-j map dump pinned ${BPFFS}/b`).stdout)).toHaveLength(30_000);
});

test("a wrong magic number is refused before the rest is read", ({ sandbox, skip }) => {
  truncateSync(sandbox.file("zeros", ""), 200 * 2 ** 20);
  for (const line of [
    "btf dump file /dev/zero",
    "btf dump file zeros",
    "prog verify zeros",
    "gen skeleton /dev/zero",
  ]) {
    const { signal, stderr } = limited(
      { sandbox, skip },
      "memory.limit_in_bytes",
      "128M",
      `$TSBPF ${line}`,
    );
    expect([signal, stderr], line).toEqual([null, expect.stringMatching(/(not|nor) an ELF file/)]);
  }
});

test("a long batch of small dumps fits in 64 MB", ({ sandbox, skip }) => {
  sandbox.sh(`$BPFTOOL prog load ${fixture("basic")} ${BPFFS}/p pinmaps ${BPFFS}/m
    $BPFTOOL map create ${BPFFS}/m/roomy type hash key 4 value 64 entries 20000 name m
    $BPFTOOL map update pinned ${BPFFS}/m/counts key 1 0 0 0 value 1 0 0 0 0 0 0 0`);
  const lines = ["counts", "roomy", "basic_bss"].map(
    (name) => `map dump pinned ${BPFFS}/m/${name}\n`,
  );
  sandbox.file("dumps", lines.join("").repeat(3000));
  const { stdout, signal } = limited(
    { sandbox, skip },
    "memory.limit_in_bytes",
    "64M",
    "$TSBPF batch file dumps",
  );
  expect([signal, stdout.slice(-24)]).toEqual([null, "processed 9000 commands\n"]);
});

test("SIGUSR1 opens no debugger", async ({ sandbox }) => {
  const child = sandbox.spawn([...sandbox.tsbpfCommand, "--ndjson", "batch", "file", "-"]);
  const stderr = child.stderr.toArray();
  const answer = () => child.stdin.write("version\n") && once(child.stdout, "data");
  await answer();
  child.kill("SIGUSR1");
  await until(() => /ShdPnd:\s+0+\n/.test(readFileSync(`/proc/${child.pid}/status`, "utf8")));
  await answer();
  await answer();
  expect(sandbox.sh("ss -Hltn")).toBe("");
  child.stdin.end();
  expect(await stderr).toEqual([]);
});
