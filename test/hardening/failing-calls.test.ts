import { readFileSync } from "node:fs";
import { BPFFS, expect, fixture, test } from "../support/harness";

const CALLS =
  "bpf,mkdir,mount,statfs,openat,read,pread64,write,fsync,rename,perf_event_open,ioctl,mmap,fcntl";

const OF_NODE =
  /MAP_ANONYMOUS|\/dist\/|^(read|write)\(\d+, ("(\\[01]|\*)[^"]{0,16}"|0x\w+), (1|8|1024)\)|^fcntl\([012],/;

/** A command's own calls: from the first that touches BPF or its input, without Node's housekeeping. */
function ownCalls(trace) {
  const lines = trace.split("\n");
  const first = lines.findIndex((line) => /^bpf\(|\.bpf\.o"/.test(line));
  const end = lines.findLastIndex((line) => line.includes('"/proc/self/fd"'));
  const counts = {};
  return lines.slice(0, end).flatMap((line, index) => {
    const name = /^\w+/.exec(line)?.[0];
    counts[name] = (counts[name] ?? 0) + 1;
    return first < 0 || index < first || OF_NODE.test(line)
      ? []
      : { name, line, when: counts[name] };
  });
}

/**
 * Runs a command once for each system call that it makes, with that call failing. Each run either
 * succeeds, or fails with a clear error and leaves `state` as it was. The harness looks for leaked fds.
 */
function failEachCall(sandbox, args, { state, undo }) {
  const traced = (...options) =>
    sandbox.run([
      "strace",
      "-o",
      "trace",
      "-e",
      `trace=${CALLS}`,
      ...options,
      ...sandbox.tsbpfCommand,
      ...args.split(" "),
    ]);
  const before = state();
  expect(traced().status).toBe(0);
  const done = state();
  expect(done).not.toEqual(before);
  undo();

  const readTrace = () => readFileSync(sandbox.file("trace"), "utf8");
  const failures = [];
  for (const [index, { name, line, when }] of ownCalls(readTrace()).entries()) {
    const fail = (number) => traced("-e", `inject=${name}:error=EIO:when=${number}`);
    const hasMissed = () => !ownCalls(readTrace()).some((it) => it.line.includes("INJECTED"));
    const tidy = () => JSON.stringify(state()) !== JSON.stringify(before) && undo();
    let { status, stderr } = fail(when);
    // The number of Node's own calls varies, so the call that was meant may be missed.
    for (let tries = 0; tries < 3 && hasMissed(); tries++) {
      tidy();
      traced();
      const again = ownCalls(readTrace())[index];
      tidy();
      ({ status, stderr } = fail(again?.name === name ? again.when : when));
    }
    if (hasMissed()) tidy();
    else if (status === 0) {
      expect(state(), line).toEqual(done);
      undo();
    } else {
      expect({ status: status > 128, stderr }, line).toEqual({
        status: true,
        stderr: expect.stringMatching(/^Error: (?!internal)/m),
      });
      // Entries cannot be taken back, so a restore that stops midway says how far it got.
      if (/[1-9]\d* of \d+ entries/.test(stderr)) undo();
      expect(state(), line).toEqual(before);
      failures.push(name);
    }
  }
  return failures;
}

function withMap(sandbox) {
  sandbox.bpftoolOk(`map create ${BPFFS}/m type hash key 1 value 1 entries 8 name m`);
  sandbox.bpftoolOk(`map update pinned ${BPFFS}/m key 1 value 2`);
}

test("a load", ({ sandbox }) => {
  withMap(sandbox);
  const failures = failEachCall(
    sandbox,
    `prog loadall ${fixture("load/shared")} new pinmaps ${BPFFS}/maps`,
    {
      state: () => [
        sandbox.pins(),
        sandbox.sh("ls new 2>&1 | grep -v debug || true; grep -c ' bpf ' /proc/mounts"),
      ],
      undo: () => sandbox.sh(`umount new; rmdir new; cd ${BPFFS}; rm -r maps shared_count`),
    },
  );
  expect(failures).toEqual(expect.arrayContaining(["openat", "bpf", "mkdir", "mount"]));
});

test("a pin", ({ sandbox }) => {
  withMap(sandbox);
  const failures = failEachCall(sandbox, `map pin pinned ${BPFFS}/m ${BPFFS}/again`, {
    state: () => sandbox.pins(),
    undo: () => sandbox.sh(`rm ${BPFFS}/again`),
  });
  expect(failures).toContain("bpf");
});

test("an attachment", ({ sandbox }) => {
  sandbox.ok(`prog load ${fixture("basic")} ${BPFFS}/p`);
  const isAttached = () => sandbox.sh("ip link show lo").includes("prog/xdp");
  const failures = failEachCall(
    sandbox,
    `link create pinned ${BPFFS}/p ${BPFFS}/link dev lo xdpgeneric`,
    {
      state: () => [sandbox.pins(), isAttached()],
      undo: () => sandbox.sh(`$BPFTOOL link detach pinned ${BPFFS}/link; rm ${BPFFS}/link`),
    },
  );
  expect(failures).toContain("bpf");
});

test("a save over an older file", ({ sandbox }) => {
  withMap(sandbox);
  const undo = () => sandbox.sh("mkdir -p saves; echo older > saves/m");
  undo();
  const failures = failEachCall(sandbox, `map save pinned ${BPFFS}/m file saves/m`, {
    state: () => sandbox.sh("ls -A saves; md5sum saves/m"),
    undo,
  });
  expect(failures).toEqual(expect.arrayContaining(["bpf", "openat", "write", "fsync", "rename"]));
});

test("a restore", ({ sandbox }) => {
  withMap(sandbox);
  sandbox.ok(`map save pinned ${BPFFS}/m file saved`);
  const undo = () => sandbox.bpftool(`map delete pinned ${BPFFS}/m key 1`);
  undo();
  sandbox.bpftoolOk(`map update pinned ${BPFFS}/m key 7 value 7`);
  const failures = failEachCall(sandbox, `map restore pinned ${BPFFS}/m file saved`, {
    state: () => sandbox.bpftoolOk(`map dump pinned ${BPFFS}/m`),
    undo,
  });
  expect(failures).toEqual(expect.arrayContaining(["bpf", "openat", "read"]));
});
