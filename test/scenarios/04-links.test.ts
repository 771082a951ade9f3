import { rmdirSync } from "node:fs";
import { BPFFS, example, expect, test, until } from "../support/harness";

const LINK = `${BPFFS}/policy`;
const program = (name) => `pinned ${BPFFS}/p/${name}`;

test("a pinned cgroup link outlives its creator, is updated on condition, and ends detached", async ({
  sandbox,
}) => {
  const cgroup = sandbox.cgroup("service");
  const denied = () =>
    [23, 25].filter((port) => {
      const connect = `echo $$ > ${cgroup}/cgroup.procs; : <> /dev/tcp/127.0.0.1/${port}`;
      return sandbox.run(["bash", "-c", connect]).stderr.includes("Operation not permitted");
    });
  sandbox.ok(`prog loadall ${example("connect-policy")} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  expect(denied()).toEqual([]);

  sandbox.ok(`link create ${program("deny_telnet")} ${LINK} cgroup ${cgroup}`);
  expect(denied()).toEqual([23]);

  sandbox.ok(`cgroup attach ${cgroup} connect4 ${program("count_attempts")} multi`);
  expect(denied()).toEqual([23]);
  const [{ formatted }] = sandbox.json(`map dump pinned ${BPFFS}/m/connect__bss`);
  expect(formatted.value[".bss"]).toEqual([{ attempts: 2 }]);

  const update = `link update pinned ${LINK} ${program("deny_smtp")} expect`;
  const stale = sandbox.tsbpf(`${update} ${program("count_attempts")}`);
  expect(stale.status).toBe(255);
  expect(stale.stderr).toMatch(/the link holds program \d+ \(deny_telnet\), not .*count_attempts/);
  expect(denied()).toEqual([23]);
  sandbox.ok(`${update} ${program("deny_telnet")}`);
  expect(denied()).toEqual([25]);
  expect(sandbox.json(`cgroup show ${cgroup}`).map(({ name }) => name)).toEqual([
    "deny_smtp",
    "count_attempts",
  ]);

  const cgroupId = () => sandbox.json(`link show pinned ${LINK}`).cgroup_id;
  expect(cgroupId()).toBe(Number(sandbox.sh(`stat -c %i ${cgroup}`)));
  rmdirSync(cgroup);
  await until(() => cgroupId() === 0);
  const late = sandbox.tsbpf(`link update pinned ${LINK} ${program("deny_telnet")}`);
  expect(late.stderr).toContain("the link is detached");
});
