// kernels: 6.1

import { readFileSync, writeFileSync } from "node:fs";
import { BPFFS, expect, nativeFixture, test, until } from "../support/harness";
import { loadFixture, pinned } from "../support/network";
import { AWKWARD, AWKWARD_SHOWN, background } from "./support";

const PARANOIA = "/proc/sys/kernel/perf_event_paranoid";

/** Gives the loader's pid and the last program's id. */
function loadBriefly(sandbox, count, name, comm = "loader") {
  const argv = ["taskset", "1", nativeFixture("brief-loads"), `${count}`, name, comm];
  return sandbox.run(argv).stdout.split(" ").map(Number);
}

/** Runs `action` while the monitor is stopped, so that it can ask neither programs nor processes. */
async function unwatched({ child }, action) {
  child.kill("SIGSTOP");
  await until(() => /^State:\tT/m.test(readFileSync(`/proc/${child.pid}/status`, "utf8")));
  const result = await action();
  child.kill("SIGCONT");
  return result;
}

test("monitor reports programs that are gone at once, and counts what it lost", async ({
  sandbox,
}) => {
  const name = "count_packets_by_length";
  const earlier = loadFixture(sandbox, "basic", "earlier")(name);
  const started = Date.now();
  const monitor = background(sandbox, "-j monitor");
  await monitor.printed("[");

  const [[pid, id], long] = await unwatched(monitor, async () => {
    loadFixture(sandbox, "basic", "long");
    const shown = sandbox.bpftoolJson(`prog show ${pinned(`long/${name}`)}`);
    sandbox.sh(`rm -r ${BPFFS}/long ${BPFFS}/earlier`);
    await until(() =>
      [shown.id, earlier].every((it) => sandbox.bpftool(`prog show id ${it}`).status),
    );
    return [loadBriefly(sandbox, 1, "blink", AWKWARD), shown];
  });
  await monitor.printed(`"unload","id":${id},`);
  const storm = 1500;
  await unwatched(monitor, () => loadBriefly(sandbox, storm, "storm"));
  await monitor.printed('"lost"');
  const { status, stdout, stderr } = await monitor.stop();
  expect([status, stderr]).toEqual([0, ""]);

  const events = JSON.parse(stdout);
  const of = (wanted) => events.filter((it) => it.id === wanted);
  const bothWith = (facts) => ["load", "unload"].map((event) => ({ event, ...facts }));
  expect(of(id)).toMatchObject(
    bothWith({ type: "socket_filter", name: "blink", pid, comm: AWKWARD }),
  );
  expect(of(long.id)).toMatchObject(
    bothWith({ type: "xdp", name, tag: long.tag, comm: expect.stringMatching(/^bpftool/) }),
  );
  expect(of(earlier)).toEqual([
    { time: expect.any(String), event: "unload", id: earlier, type: "xdp", name, tag: long.tag },
  ]);
  const times = of(id).map(({ time }) => Date.parse(time));
  expect([started, ...times, Date.now()]).toSatisfy((it) => `${it}` === `${it.toSorted()}`);

  const lost = events.reduce((sum, it) => sum + (it.count ?? 0), 0);
  expect(lost).toBeGreaterThan(0);
  expect(events.filter((it) => it.name === "storm").length + lost).toBe(2 * storm);
});

test("with CAP_PERFMON alone, monitor still names a brief program and its loader", async ({
  sandbox,
  onTestFinished,
}) => {
  // At Debian's own level 3, any perf event needs CAP_SYS_ADMIN.
  const level = readFileSync(PARANOIA);
  writeFileSync(PARANOIA, "2");
  onTestFinished(() => writeFileSync(PARANOIA, level));
  const monitor = background(sandbox, "monitor", ["setpriv", "--bounding-set=-all,+perfmon"]);
  await monitor.printed("LOADED BY\n");
  const [pid, id] = await unwatched(monitor, () => loadBriefly(sandbox, 1, "blink", AWKWARD));
  await monitor.printed(`unload  ${id} `);
  const rows = (await monitor.stop()).stdout.split("\n").map((line) => line.split(/ +/));
  expect(rows.filter((row) => row[2] === `${id}`)).toEqual(
    ["load", "unload"].map((event) => [
      expect.stringMatching(/^\d\d:\d\d:\d\d\.\d{6}$/),
      ...[event, `${id}`, "?", "blink", expect.stringMatching(/^[\da-f]{16}$/)],
      `${AWKWARD_SHOWN}(${pid})`,
    ]),
  );
});
