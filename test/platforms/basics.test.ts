// kernels: 5.10 arm64
// What must hold on the oldest kernel and on the other processor.
import { basename } from "node:path";
import { BpfObject } from "../../src/index";
import { openPerfEvent } from "../../src/sys/perf-event";
import { PERF_COUNT_SW_CPU_CLOCK, PERF_TYPE_SOFTWARE } from "../../src/uapi/perf-event";
import { describePins, loadallArguments, removePins } from "../load/same-load";
import { BPFFS, compare, expect, fixture, KERNEL, test, until } from "../support/harness";
import { libbpfToolsObjects, xdpToolsObjects } from "../support/real-objects";
import { hooksObject, startSubject } from "./subject";

const IS_OLD = KERNEL === "5.10";

test("real objects get bpftool's tags and maps", ({ sandbox }) => {
  // Several of xdp-tools' objects pin different maps under one name.
  const sharesNothing = (object) => !BpfObject.read(object).spec.maps.some((it) => it.pinByName);
  const objects = [...libbpfToolsObjects(), ...xdpToolsObjects().filter(sharesNothing)];
  const load = (object) => loadallArguments(object, `${basename(object).replace(/\W/g, "_")}-`);
  const accepted = objects.filter((object) => sandbox.bpftool(load(object)).status === 0);
  const input = accepted.map((object) => `${load(object).join(" ")}\n`).join("");

  const expected = describePins(sandbox);
  removePins(sandbox);
  sandbox.ok("batch file -", { input });
  expect(describePins(sandbox)).toEqual(expected);
  expect(accepted.length).toBeGreaterThanOrEqual(32);
});

test("the library attaches every kind of tracing program, and each sees its event", async ({
  sandbox,
}) => {
  const { pid, file, round } = await startSubject(sandbox);
  const object = BpfObject.read(hooksObject());
  const only = object.programs
    .map(({ name }) => name)
    .filter((it) => !IS_OLD || !/multi|tcx|netfilter/.test(it));
  using bpf = object.load({ globals: { subject: pid }, only });
  const step = { kind: "uprobe", file, symbol: "step" };
  const targets = {
    ...Object.fromEntries(
      "kprobe kretprobe ksyscall tracepoint raw_tp tp_btf fentry fexit fmod_ret lsm"
        .split(" ")
        .map((it) => [it]),
    ),
    uprobe: step,
    uretprobe: { ...step, onReturn: true },
    usdt: { kind: "usdt", file, provider: "shop", name: "order", pid },
    ...(!IS_OLD && { uprobe_multi: step }),
  };
  const sets = Object.entries(targets).map(([name, target]) => bpf.attach(`on_${name}`, target));
  const sums = () =>
    Object.fromEntries(
      Object.keys(targets).map((it) => [it, Number(bpf.getGlobal(`on_${it}_sum`))]),
    );
  await round();
  const seen = sums();
  const { raw_tp, tp_btf, uprobe, uretprobe, usdt, uprobe_multi = 20, ...once } = seen;
  expect(once).toEqual(Object.fromEntries(Object.keys(once).map((it) => [it, 1])));
  expect([uprobe, uprobe_multi, uretprobe, usdt]).toEqual([20, 20, 21, -52007]);
  expect(Math.min(raw_tp, tp_btf)).toBeGreaterThan(1);

  for (const set of sets) set[Symbol.dispose]();
  const before = sums();
  await round();
  expect(sums()).toEqual(before);

  using clock = openPerfEvent(
    { type: PERF_TYPE_SOFTWARE, config: PERF_COUNT_SW_CPU_CLOCK, sample_period: 1e7 },
    { cpu: 0 },
  );
  bpf.attach("on_sample", { kind: "perf_event", fd: clock.number });
  await until(() => bpf.getGlobal("samples") > 0n);
});

test("the tool makes every kind of link that the kernel has, and lists them as bpftool does", ({
  sandbox,
}) => {
  const cgroup = sandbox.cgroup();
  const links = {
    ...Object.fromEntries(
      ["tp_btf", "fentry", "fexit", "fmod_ret", "lsm", "iterator"].map((it) => [it, ""]),
    ),
    raw_tp: "raw_tracepoint sys_enter",
    xdp: "dev lo",
    cgroup: `cgroup ${cgroup}`,
    lookup: "netns /proc/self/ns/net",
    flow: "netns /proc/self/ns/net",
    ...(!IS_OLD && {
      tcx: "dev lo",
      netfilter: "netfilter ip input prio 1",
      kprobe: "kprobe security_task_getpgid",
    }),
  };
  const only = [...Object.keys(links), "message"].map((it) => `only on_${it}`).join(" ");
  const input = [
    `prog loadall ${hooksObject()} ${BPFFS}/p ${only}`,
    ...Object.entries(links).map(
      ([name, target]) => `link create pinned ${BPFFS}/p/on_${name} ${BPFFS}/${name} ${target}`,
    ),
    `map create ${BPFFS}/sockets type sockmap key 4 value 4 entries 1 name sockets`,
    `prog attach pinned ${BPFFS}/p/on_message sk_msg_verdict pinned ${BPFFS}/sockets`,
    `cgroup attach ${sandbox.cgroup("child")} egress pinned ${BPFFS}/p/on_cgroup multi`,
  ];
  sandbox.ok("batch file -", { input: input.join("\n") });
  // The arm64 guest's bpftool is 7.5, which prints no cookies.
  const facts = (text) => JSON.parse(text)[0].output.map(({ cookie, pids, ...rest }) => rest);
  const listing = compare(sandbox, "-j batch file -", {
    input: "link show",
    select: (text) => JSON.stringify(facts(text)),
  });
  expect(facts(listing.stdout)).toHaveLength(Object.keys(links).length);
});

test("maps, a ring and a perf buffer carry what a program writes", async ({ sandbox }) => {
  using bpf = BpfObject.read(fixture("platform/buffers")).load();
  const streams = ["ring", "samples"].map((name) => bpf.events(name, "event"));
  // More than the ring holds at once, whatever the page size.
  for (let first = 0n; first < 1500n; first += 150n) {
    bpf.program("emit").run({ data: Buffer.alloc(64), repeat: 150 });
    for (const stream of streams) {
      const numbers = [];
      while (numbers.length < 150) numbers.push((await stream.next()).value.number);
      expect(numbers.sort((a, b) => Number(a - b))).toEqual(
        numbers.map((_, i) => first + BigInt(i)),
      );
    }
  }
  const map = `id ${bpf.map("history").info().id}`;
  const dump = compare(sandbox, `-j map dump ${map}`).stdout;
  expect(JSON.parse(dump)).toHaveLength(1000);
  const input = [
    `map save ${map} file saved`,
    `map clear ${map}`,
    `map count ${map}`,
    `map restore ${map} file saved`,
  ];
  expect(sandbox.ok("batch file -", { input: input.join("\n") })).toMatch(/^0\n/);
  const entries = (text) =>
    text
      .slice(2, -3)
      .split(/\},\{(?="key":\[)/)
      .sort()
      .join();
  expect(entries(sandbox.bpftoolOk(`-j map dump ${map}`))).toBe(entries(dump));
});
