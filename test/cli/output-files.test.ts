import { readdirSync, readFileSync, statSync } from "node:fs";
import { BpfMap, encodePcap, saveMap } from "../../src/index";
import { BPFFS, expect, fixture, test } from "../support/harness";

const PACKET = "head -c 64 /dev/zero > packet";
const BPFTOOL_WRITERS = [
  `gen object FILE ${fixture("basic")}`,
  `prog dump xlated pinned ${BPFFS}/p file FILE`,
  `prog run pinned ${BPFFS}/p data_in packet data_out FILE`,
];
const SAVE = `map save pinned ${BPFFS}/m file FILE`;
const CAPTURE = `prog run pinned ${BPFFS}/p pcap data_in in.pcap data_out FILE`;
const PCAP = encodePcap([{ frame: Buffer.alloc(128), truncated: false }]);
const run = (line, file) => `$TSBPF ${line.replace("FILE", file)}`;

function prepare(sandbox) {
  sandbox.sh(`${PACKET}; $BPFTOOL prog load ${fixture("basic")} ${BPFFS}/p
    $BPFTOOL map create ${BPFFS}/m type array key 4 value 8 entries 3000 name m`);
}

test("bpftool's commands write into the very file, and cut what was longer", ({ sandbox }) => {
  prepare(sandbox);
  for (const line of BPFTOOL_WRITERS) {
    const script = `${run(line, "plain")} >/dev/null; head -c 99999 /dev/zero > held; exec 5< held
      ${run(line, "held")} >/dev/null; cmp plain - <&5 && echo same`;
    expect(sandbox.sh(script), line).toBe("same\n");
  }
});

test("/dev/stdout that is a file keeps what comes before and after", ({ sandbox }) => {
  prepare(sandbox);
  for (const line of [...BPFTOOL_WRITERS.slice(0, 2), SAVE]) {
    sandbox.sh(
      `${run(line, "plain")}; { echo before; ${run(line, "/dev/stdout")}; echo after; } > all`,
    );
    const text = (name) => readFileSync(sandbox.file(name), "latin1");
    expect(text("all"), line).toBe(`before\n${text("plain")}after\n`);
  }
});

test("metrics keeps a file's owner, mode and links", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  prepare(sandbox);
  sandbox.sh(`touch owned linked bound source held; chown 12:34 owned; chmod 664 owned; ln linked other
    ln -s target dangling; mount --bind source bound; exec 5<> held
    for f in owned linked dangling bound /dev/fd/5; do $TSBPF metrics file $f; done; cat <&5 > seen; umount bound`);
  expect(statSync(sandbox.file("owned"))).toMatchObject({ uid: 12, gid: 34, mode: 0o100664 });
  for (const name of ["owned", "other", "target", "source", "seen"]) {
    expect(statSync(sandbox.file(name)).size, name).toBeGreaterThan(100);
  }
  expect(readdirSync(sandbox.directory).filter((name) => name.startsWith("."))).toEqual([]);
});

test.for([SAVE, "snapshot file FILE", CAPTURE])(
  "%s makes a new file for its owner alone",
  async (line, { sandbox }) => {
    await sandbox.isolateProcesses();
    prepare(sandbox);
    sandbox.file("in.pcap", PCAP);
    const text = (name) => readFileSync(sandbox.file(name), "latin1");
    sandbox.sh(`for f in shared real; do echo old > $f; chown 12:34 $f; chmod 666 $f; done
      ln shared hard; ln -s real soft; ln -s target dangling; exec 5< shared
      for f in shared soft dangling; do ${run(line, "$f")}; done; cat <&5 > seen
      (umask 277; ${run(line, "new")})`);
    for (const name of ["shared", "real", "target", "new"]) {
      expect(statSync(sandbox.file(name)), name).toMatchObject({ uid: 0, gid: 0, mode: 0o100600 });
      expect(text(name).length, name).toBeGreaterThan(100);
    }
    expect([text("hard"), text("seen")]).toEqual(["old\n", "old\n"]);
    expect(statSync(sandbox.file("hard"))).toMatchObject({ uid: 12, mode: 0o100666 });

    sandbox.sh(`umask 022; mkfifo pipe; cat pipe > piped & ${run(line, "pipe")}; wait
      ${run(line, "/dev/fd/5")} 5> held; ${run(line, "/dev/stderr")} 2> redirected`);
    expect(statSync(sandbox.file("pipe")).mode).toBe(0o10644);
    for (const name of ["piped", "held", "redirected"]) {
      expect(statSync(sandbox.file(name)).mode, name).toBe(0o100644);
      expect(text(name).length, name).toBeGreaterThan(100);
    }

    const refusals = sandbox.sh(`echo old > source; touch bound; mount --bind source bound
      mkdir closed; echo old > closed/file; chmod 555 closed
      ! ${run(line, "bound")} 2>&1; umount bound
      ! setpriv --bounding-set=-dac_override ${run(line, "closed/file")} 2>&1`);
    expect(refusals).toMatch(/is a mount point.*its directory allows none/s);
    expect([text("source"), text("closed/file")]).toEqual(["old\n", "old\n"]);
    expect(readdirSync(sandbox.directory).filter((name) => name.startsWith("."))).toEqual([]);
  },
);

test("a file that is reached through /proc/PID/root is replaced in that mount namespace", async ({
  sandbox,
}) => {
  const inner = sandbox.file("inner");
  sandbox.sh("mkdir inner; echo ours > inner/f; mount -t tmpfs tmpfs inner; echo old > inner/f");
  using map = BpfMap.create({ type: "array", keySize: 4, valueSize: 8, maxEntries: 100 });
  await saveMap(map, sandbox.outside(`${inner}/f`));
  expect(statSync(sandbox.outside(`${inner}/f`)).size).toBeGreaterThan(100);
  expect(readFileSync(`${inner}/f`, "utf8")).toBe("ours\n");
});

test("a full disk leaves a file as it was, and no new one", ({ sandbox }) => {
  prepare(sandbox);
  const script = `mkdir small; mount -t tmpfs -o size=8k tmpfs small; cd small; echo old > old; ln old link
    head -c 4096 /dev/zero > filler
    for f in old new; do ! ${run(`gen object FILE ${fixture("hooks")}`, "$f")}; ! ${run(SAVE, "$f")}; done
    ls -A; cat old; cd ..; umount small`;
  expect(sandbox.sh(script)).toBe("filler\nlink\nold\nold\n");
});
