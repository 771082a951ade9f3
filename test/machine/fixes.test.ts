// kernels: 6.1
// doctor offers a removal only if it sees every process, so its fixes are run in a guest.
import { once } from "node:events";
import { existsSync } from "node:fs";
import { BPFFS, expect, fixture, nativeFixture, test, until } from "../support/harness";
import { peer, pinned, tsbpfAll, veth } from "../support/network";
import { startProcess } from "../support/pods";
import { AWKWARD } from "../views/support";
import { applyRemedy } from "./support";

const AGENT = `${BPFFS}/agent`;
const LARGE = "type hash key 4 value 4000 entries 5000";

/** It sends datagrams of every backend's length, one at a time, and counts those that arrive. */
const TRAFFIC = `
  import socket, threading, time
  server, client = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
  server.bind(("127.0.0.1", 7000))
  server.settimeout(5)
  tally = {"arrived": 0, "lost": 0}
  def send():
      while True:
          client.sendto(bytes(1 + tally["arrived"] % 16), ("127.0.0.1", 7000))
          try:
              server.recv(64)
              tally["arrived"] += 1
          except TimeoutError:
              tally["lost"] += 1
          time.sleep(0.02)
  threading.Thread(target=send, daemon=True).start()`;

function startAgent(sandbox) {
  sandbox.sh(`$BPFTOOL prog loadall ${fixture("balancer")} ${AGENT} pinmaps ${AGENT}
    $BPFTOOL map update pinned ${AGENT}/stages key 0 0 0 0 value pinned ${AGENT}/choose
    for key in {0..15}; do echo map update pinned ${AGENT}/backends key $key 0 0 0 value 10 0 0 $key; done |
      $BPFTOOL batch file -
    tc qdisc add dev lo clsact
    tc filter add dev lo ingress bpf direct-action object-pinned ${AGENT}/entry`);
}

/** Gives the pid of a process that holds a program. */
async function leaveMess(sandbox) {
  const load = (name, more = "") =>
    `$BPFTOOL prog loadall ${fixture(name)} ${BPFFS}/${name} ${more}`;
  veth(sandbox, "gone");
  sandbox.sh(`${load("basic")}; ${load("intrusive")}; ${load("recursive", "autoattach")}
    ${load("unlisted-caller")}
    $BPFTOOL map delete name deleted key 0 0 0 0 || true
    mkdir locked; mount -t bpf bpf locked
    $BPFTOOL prog load ${fixture("full-ring")} locked/sample
    $BPFTOOL map create locked/big ${LARGE} name locked_big
    mount -o remount,bind,ro locked
    $BPFTOOL map create ${BPFFS}/held_big ${LARGE} name held_big`);
  const awkward = `${BPFFS}/${AWKWARD} $(touch x)'`;
  sandbox.bpftoolOk(["map", "create", awkward, ...`${LARGE} name left_big`.split(" ")]);
  tsbpfAll(sandbox, `link create ${pinned("basic/drop")} ${BPFFS}/link dev gone0 xdp`);
  sandbox.sh("ip link delete gone0");
  await startProcess(
    sandbox,
    `${nativeFixture("hidden-holder")} socket ${BPFFS}/unlisted-caller/leaf`,
  );
  await until(() => existsSync(sandbox.file("held")));
  const pins = [`${BPFFS}/basic/count_packets_by_length`, `${BPFFS}/held_big`];
  const holder = sandbox.spawn([nativeFixture("hold"), "1", "0", ...pins]);
  await once(holder.stdout, "data");
  return holder.pid;
}

test("every fix can be run as printed while traffic passes, and the rest is advice", async ({
  sandbox,
}) => {
  const doctor = () => JSON.parse(sandbox.tsbpf("-j doctor").stdout);
  const keyOf = ({ check, kind, id }) => `${check} ${kind} ${id}`;
  const others = doctor().map(keyOf);
  const ownFindings = () => doctor().filter((it) => !others.includes(keyOf(it)));

  startAgent(sandbox);
  const holder = await leaveMess(sandbox);
  const py = peer(sandbox);
  await py(TRAFFIC);
  const roundOfBackends = async () => {
    const { arrived } = await py("tally");
    await until(() => py(`tally["lost"] or tally["arrived"] > ${arrived + 16}`));
    expect((await py("tally")).lost).toBe(0);
  };
  await roundOfBackends();

  const findings = ownFindings();
  for (const { remedy, advice } of findings)
    expect([remedy, advice].filter(Boolean)).toHaveLength(1);
  const named = (member) =>
    findings.flatMap((it) => (it[member] ? `${it.check} ${it.name}`.trim() : [])).sort();
  expect(named("remedy")).toEqual([
    "detached_link",
    "map_large_and_empty left_big",
    ...["drop", "entry", "middle", "old_entry", "signals", "writes_memory"].map(
      (it) => `unattached_program ${it}`,
    ),
  ]);
  expect(named("advice")).toEqual([
    "empty_program_array plugins",
    "intrusive_helper signals",
    "intrusive_helper writes_memory",
    ...["blocked", "held_big", "locked_big"].map((it) => `map_large_and_empty ${it}`),
    "map_nearly_full backends",
    "recursion_misses on_delete",
    "ring_buffer_full decisions",
    ...["count_packets_by_length", "sample"].map((it) => `unattached_program ${it}`),
  ]);

  const state = () =>
    sandbox.sh(`for map in backends stages; do $BPFTOOL map dump pinned ${AGENT}/$map; done
      tc filter show dev lo ingress; kill -0 ${holder}
      ls ${AGENT} ${BPFFS}/{recursive,unlisted-caller/leaf,held_big} | grep -v old_entry`);
  const before = state();
  const printed = Array.from(
    sandbox.tsbpf("doctor").stdout.matchAll(/^\tfix: (.*)$/gm),
    ([, line]) => line,
  );
  const fixable = findings.filter(({ remedy }) => remedy);
  const fixes = printed.filter((line) => fixable.some(({ remedy }) => remedy === line));
  expect(fixes).toHaveLength(fixable.length);
  for (const fix of fixes) {
    expect(applyRemedy(sandbox, fix), fix).toMatchObject({ status: 0, stderr: "" });
    await roundOfBackends();
  }

  expect(state()).toBe(before);
  expect(existsSync(sandbox.file("x"))).toBe(false);
  // The ring's finding has its unread bytes, so this also shows that none were taken.
  const isGone = (it) => fixable.some(({ kind, id }) => kind === it.kind && id === it.id);
  const problems = (all) => all.map(({ problem }) => problem);
  expect(problems(ownFindings())).toEqual(problems(findings.filter((it) => !isGone(it))));
}, 600_000);
