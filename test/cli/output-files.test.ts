import { readdirSync, readFileSync, statSync } from "node:fs";
import { BPFFS, expect, fixture, test } from "../support/harness";

const PACKET = "head -c 64 /dev/zero > packet";
const BPFTOOL_WRITERS = [
  `gen object FILE ${fixture("basic")}`,
  `prog dump xlated pinned ${BPFFS}/p file FILE`,
  `prog run pinned ${BPFFS}/p data_in packet data_out FILE`,
];
const SAVE = `map save pinned ${BPFFS}/m file FILE`;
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

test.for([SAVE, "metrics file FILE"])(
  "%s keeps a file's owner, mode and links",
  async (line, { sandbox }) => {
    await sandbox.isolateProcesses();
    prepare(sandbox);
    sandbox.sh(`touch owned linked bound source held; chown 12:34 owned; chmod 664 owned; ln linked other
    ln -s target dangling; mount --bind source bound; exec 5<> held
    for f in owned linked dangling bound /dev/fd/5; do ${run(line, "$f")}; done; cat <&5 > seen; umount bound`);
    expect(statSync(sandbox.file("owned"))).toMatchObject({ uid: 12, gid: 34, mode: 0o100664 });
    for (const name of ["owned", "other", "target", "source", "seen"]) {
      expect(statSync(sandbox.file(name)).size, name).toBeGreaterThan(100);
    }
    expect(readdirSync(sandbox.directory).filter((name) => name.startsWith("."))).toEqual([]);
  },
);

test("a full disk leaves a file as it was, and no new one", ({ sandbox }) => {
  prepare(sandbox);
  const script = `mkdir small; mount -t tmpfs -o size=8k tmpfs small; cd small; echo old > old; ln old link
    head -c 4096 /dev/zero > filler
    for f in old new; do ! ${run(`gen object FILE ${fixture("hooks")}`, "$f")}; ! ${run(SAVE, "$f")}; done
    ls -A; cat old; cd ..; umount small`;
  expect(sandbox.sh(script)).toBe("filler\nlink\nold\nold\n");
});
