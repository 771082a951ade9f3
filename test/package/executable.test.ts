// kernels: 6.1

import { join } from "node:path";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { ROOT } from "../support/paths";

/** The guest runner builds it beforehand. */
const EXECUTABLE = join(ROOT, `build/tsbpf-linux-${process.arch}`);

/** Makes `host/` a root with the executable, the C libraries that it links, and nothing else. */
function bareHost(sandbox, mountOptions) {
  sandbox.sh(`
    mkdir -p host/{proc,sys,dev/shm,tmp}
    cp --parents $(ldd ${EXECUTABLE} | grep -o '/[^ ]*') host
    cp ${fixture("basic")} host/basic.o
    touch host/tsbpf
    ln -s tsbpf host/bpftool
    mount --bind ${EXECUTABLE} host/tsbpf
    mount --rbind /sys host/sys
    mount -t proc proc host/proc
    mount -t tmpfs -o noexec shm host/dev/shm
    mount -t tmpfs -o ${mountOptions} tmp host/tmp`);
  return (line) => sandbox.run(["chroot", "host", ...line.split(" ")], { env: { TMPDIR: "/tmp" } });
}

test("the executable loads and disassembles on a host without Node", ({ sandbox }) => {
  const run = bareHost(sandbox, "exec");
  expect(run(`/tsbpf prog loadall /basic.o ${BPFFS}/p`)).toMatchObject({ status: 0, stderr: "" });
  const drop = `pinned ${BPFFS}/p/drop`;
  const { tag } = sandbox.bpftoolJson(`prog show ${drop}`);
  expect(run(`/tsbpf prog dump jited ${drop}`).stdout).toMatch(new RegExp(`${tag}.*\\tleave`, "s"));
  expect(run("/bpftool version").stdout).toMatch(/^bpftool v7\.8/);
});

test("what the executable unpacks never has a name", ({ sandbox }) => {
  bareHost(sandbox, "exec");
  const calls = sandbox.sh("TMPDIR=/tmp strace -e trace=%file chroot host /tsbpf prog 2>&1");
  expect(calls).toMatch(/"\/tmp", O_WRONLY\|O_EXCL\|.*O_TMPFILE, 0500\) = \d/);
  expect(calls).not.toMatch(/O_CREAT|^(link|rename|mkdir)|node_modules/m);
  expect(sandbox.sh("find host/tmp host/dev/shm -mindepth 1")).toBe("");
});

test("with nowhere to run code from, the executable says what it needs", ({ sandbox }) => {
  const { status, stderr } = bareHost(sandbox, "noexec")("/tsbpf prog");
  expect(status).toBe(255);
  expect(stderr).toMatch(/^Error: can't unpack koffi: .*\$TMPDIR writable and not noexec/);
});
