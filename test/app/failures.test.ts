import { readFileSync } from "node:fs";
import { applyApp, BpfObject, describeApp, rollbackApp } from "../../src";
import { example, expect, test, until } from "../support/harness";
import { veth } from "../support/network";
import {
  DIR,
  gatewayUnderTraffic,
  listing,
  pinnedIds,
  TIDY,
  toVersion,
  UNCHECKED,
  wholeVersion,
} from "./support";

const CALLS =
  "bpf,mkdir,rmdir,rename,unlink,openat,getdents64,readlink,statx,statfs,flock,ioctl,socket";
/** The calls between which the directory or the attachments can differ. */
const STEPS = /^(mkdir|rmdir|rename|unlink|bpf\(BPF_(OBJ_PIN|LINK_(CREATE|UPDATE|DETACH)))/;
const TIMEOUT = 1_500_000;
/** Each takes a run of the tool under traffic. The calls that switch are always among them. */
const MOST_CALLS = 12;
const SWITCH = /LINK_UPDATE|^rename.*tsbpf-(live|done)"|PIN.*record/;
/** The rest is as in an upgrade. */
const ROLLBACK_STEPS =
  /LINK_UPDATE|^rename.*(tsbpf-(live|done)"|record|connections)|PIN.*(record|sources)|^rmdir/;

function traced(sandbox, args, ...options) {
  return sandbox.run([
    "strace",
    "-o",
    "trace",
    `-etrace=${CALLS}`,
    ...options,
    ...sandbox.tsbpfCommand,
    ...args.split(" "),
  ]);
}

/** Runs a command, and gives each call from its first look at the application on, as strace selects it. */
function callsOf(sandbox, args) {
  expect(traced(sandbox, args).status).toBe(0);
  const lines = readFileSync(sandbox.file("trace"), "utf8").split("\n");
  const first = lines.findIndex((line) => line.includes(DIR));
  const last = lines.findLastIndex((line) => line.includes(DIR));
  const counts = {};
  const committed = lines.findLastIndex((line) => /^rename.*tsbpf-live/.test(line));
  let quiet = 0;
  let [steps, directory] = [0, ""];
  const seen = new Set();
  return lines.flatMap((line, index) => {
    const name = /^\w+/.exec(line)?.[0];
    counts[name] = (counts[name] ?? 0) + 1;
    const when = counts[name];
    const inject = (what) => `-einject=${name}:${what}:when=${when}`;
    // The look at the machine for what holds the old programs makes calls for every object there.
    quiet = index > committed && !line.includes(DIR) ? quiet + 1 : 0;
    const isSampled = quiet < 10 || Number.isInteger(Math.log2(quiet));
    // A loop over the pins of a directory repeats its reads, and one round of it stands for all.
    const isStep = STEPS.test(line);
    if (isStep) steps++;
    directory = /"(\/sys\/fs\/bpf.*\/)[^/"]*"/.exec(line)?.[1] ?? directory;
    const read = [
      isStep ? steps : steps >> 1,
      directory,
      /^\w+(\(BPF_\w+)?/.exec(line)?.[0],
      isStep,
    ].join();
    const isNew = !seen.has(read);
    seen.add(read);
    return index >= first && index <= last && isSampled && isNew ? { line, inject } : [];
  });
}

/** The call that was disturbed. Traffic and other readers of the machine can shift it from the one that was meant. */
function disturbedCall(sandbox) {
  const lines = readFileSync(sandbox.file("trace"), "utf8").split("\n");
  const at = lines.findIndex((line) => /INJECTED|^--- SIGTERM|^\+\+\+ killed/.test(line));
  return (lines[at]?.includes("INJECTED") ? lines[at] : lines[at - 1]) ?? "";
}

/** Through the library, which saves a start of Node. */
function applyHere(sandbox, version) {
  const object = BpfObject.read(example(version === 1 ? "gateway" : "gateway-2"));
  return applyApp(object, sandbox.outside(DIR), { discard: ["connections"] });
}

/** Disturbs an upgrade under traffic at each of its chosen calls. `check` must leave version 1 or 2 whole. */
async function disturbEach(sandbox, chosen, what, check, command = `${toVersion(2)} ${UNCHECKED}`) {
  // The table is copied hundreds of times, so it had better grow slowly.
  const traffic = await gatewayUnderTraffic(sandbox, 16);
  // From here on, version 2 is the previous one.
  for (const version of [2, 1]) await applyHere(sandbox, version);
  const all = callsOf(sandbox, command).filter(({ line }) => chosen.test(line));
  const stride = process.env.EVERY_CALL ? 1 : Math.ceil(all.length / MOST_CALLS);
  const calls = all.filter(({ line }, index) => index % stride === 0 || SWITCH.test(line));
  const endings = new Set();
  for (const { inject } of calls) {
    await applyHere(sandbox, 1);
    const before = pinnedIds(sandbox);
    const result = traced(sandbox, command, inject(what));
    const line = disturbedCall(sandbox);
    await traffic.flow();
    endings.add(await check(result, before, line));
    // While another test reads the machine and so holds an old program, its array stays until the next apply.
    await until(async () => {
      if (!listing(sandbox).includes("tsbpf-retired")) return true;
      await applyHere(sandbox, wholeVersion(sandbox));
    });
    expect(listing(sandbox), line).toEqual(TIDY);
  }
  const [seen, expected] = await traffic.outcome();
  expect(seen).toEqual(expected);
  return [...endings].sort();
}

function oldOrNew(sandbox, { status }, before, line) {
  if (status !== 0) expect(pinnedIds(sandbox), line).toEqual(before);
  expect(wholeVersion(sandbox), line).toBe(status === 0 ? 2 : 1);
  return status === 0 ? "new" : "old";
}

test(
  "the system calls of an upgrade fail in turn",
  async ({ sandbox }) => {
    const endings = await disturbEach(sandbox, /./, "error=EIO", (result, before, line) => {
      if (result.status !== 0) expect(result.stderr, line).toMatch(/^Error: (?!internal)/m);
      return oldOrNew(sandbox, result, before, line);
    });
    expect(endings).toEqual(["new", "old"]);
  },
  TIMEOUT,
);

test(
  "a signal during the load, the staging or the switch leaves the old version, and a later one the new",
  async ({ sandbox }) => {
    const chosen =
      /PROG_LOAD(?!.*"tsbpf_)|MAP_UPDATE_BATCH|LINK_UPDATE|^rename.*tsbpf-live|PIN.*record/;
    const endings = await disturbEach(sandbox, chosen, "signal=TERM", (result, before, line) => {
      if (/PROG_LOAD(?!.*"tsbpf_)|UPDATE_BATCH|LINK_UPDATE|PIN.*next.*record/.test(line))
        expect(result.signal, line).toBe("SIGTERM");
      if (line.includes("LINK_UPDATE")) expect(result.stderr).toContain("the old version runs");
      return oldOrNew(sandbox, result, before, line);
    });
    expect(endings).toEqual(["new", "old"]);
  },
  TIMEOUT,
);

test(
  "after SIGKILL at a step traffic flows, and the next apply completes the job",
  async ({ sandbox }) => {
    const endings = await disturbEach(
      sandbox,
      STEPS,
      "signal=KILL",
      async ({ signal }, _, line) => {
        const { problems } = await describeApp(sandbox.outside(DIR));
        await applyHere(sandbox, 2);
        expect(wholeVersion(sandbox), line).toBe(2);
        return `${signal}: ${problems.join().replace(/;.*/, "")}`;
      },
    );
    expect(endings).toEqual(
      expect.arrayContaining([
        "SIGKILL: a change was stopped after it had begun to switch",
        "SIGKILL: a change was stopped before it switched",
      ]),
    );
  },
  TIMEOUT,
);

test(
  "each step of a rollback's switch fails in turn",
  async ({ sandbox }) => {
    const check = (result, before, line) => oldOrNew(sandbox, result, before, line);
    const command = `app rollback ${DIR} ${UNCHECKED}`;
    expect(await disturbEach(sandbox, ROLLBACK_STEPS, "error=EIO", check, command)).toEqual([
      "new",
      "old",
    ]);
  },
  TIMEOUT,
);

test(
  "a rollback that is killed at a step leaves one whole version, and a repeated one does not go forth again",
  async ({ sandbox }) => {
    const endings = await disturbEach(
      sandbox,
      /LINK_UPDATE|^rename.*(tsbpf-(live|done)"|record|connections)|PIN.*(record|sources)/,
      "signal=KILL",
      async ({ signal }, _, line) => {
        await rollbackApp(sandbox.outside(DIR), { discard: ["connections"] });
        expect(wholeVersion(sandbox), line).toBe(2);
        return signal;
      },
      `app rollback ${DIR} ${UNCHECKED}`,
    );
    expect(endings).toEqual(["SIGKILL"]);
  },
  TIMEOUT,
);

test(
  "a first install and a removal that are killed can be repeated",
  async ({ sandbox }) => {
    await sandbox.isolateProcesses();
    veth(sandbox, "a");
    const install = `${toVersion(1)} attach ingress dev a1 attach egress cgroup ${sandbox.cgroup()}`;
    const remove = `app remove ${DIR}`;
    const some = /LINK_(CREATE|DETACH)|PIN.*(links|record)|^(rename|unlink).*(ingress|record|live)/;
    const installs = callsOf(sandbox, install).filter(({ line }) => some.test(line));
    // A removal reads every object of the machine, so the number of its bpf calls varies.
    const removals = callsOf(sandbox, remove).filter(
      ({ line }) => some.test(line) && !line.startsWith("bpf"),
    );
    expect(installs.length).toBeGreaterThan(removals.length);
    for (const [index, { line, inject }] of installs.entries()) {
      expect(traced(sandbox, install, inject("signal=KILL")).signal, line).toBe("SIGKILL");
      sandbox.ok(install);
      expect([wholeVersion(sandbox), listing(sandbox)], line).toEqual([1, TIDY]);
      if (removals[index])
        expect(traced(sandbox, remove, removals[index].inject("signal=KILL")).signal).toBe(
          "SIGKILL",
        );
      sandbox.ok(remove);
      expect(sandbox.pins()).toEqual([]);
    }
  },
  TIMEOUT,
);
