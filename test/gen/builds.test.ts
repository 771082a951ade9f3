import { chmodSync, copyFileSync, readFileSync, symlinkSync } from "node:fs";
import { VMLINUX } from "../btf/support";
import { expect, fixture, test } from "../support/harness";
import { TSBPF } from "../support/paths";

test("through a link named bpftool, it passes the checks that build systems make", ({
  sandbox,
}) => {
  symlinkSync(TSBPF, sandbox.file("bpftool"));
  expect(sandbox.sh("./bpftool version")).toMatch(/^bpftool v7\.8\.\d+\n/);
  expect(sandbox.sh("./bpftool --version")).toMatch(/^bpftool v7\.8\.\d+\n/);
  const help = sandbox.sh("./bpftool gen help 2>&1");
  expect(help).toMatch(/bpftool gen skeleton FILE \[name OBJECT_NAME\]/);
  expect(help).toMatch(/bpftool gen object OUTPUT_FILE INPUT_FILE/);
});

test("a build needs neither privileges nor bpf(2)", ({ sandbox }) => {
  copyFileSync(fixture("core-questions"), sandbox.file("in.o"));
  chmodSync(sandbox.directory, 0o777);
  sandbox.file(
    "lines",
    `gen object out.o in.o\ngen skeleton out.o\ngen subskeleton out.o
     gen min_core_btf ${VMLINUX} out.btf out.o\nbtf dump file out.btf format c\n`,
  );
  const unprivileged = "setpriv --inh-caps=-all --bounding-set=-all --no-new-privs";
  const printed = sandbox.sh(
    `strace -f -qq -e trace=bpf -o calls ${unprivileged} $TSBPF batch file lines`,
  );
  expect(printed).toMatch(/out__open_and_load.*out__create_subskeleton.*struct task_struct \{/s);
  expect(readFileSync(sandbox.file("calls"), "utf8")).not.toContain("bpf(");
});

test("a link that cannot be written whole leaves the old file", ({ sandbox }) => {
  sandbox.sh("mkdir small; mount -t tmpfs -o size=8k tmpfs small; echo old > small/out.o");
  const { status, stderr } = sandbox.tsbpf(
    `gen object small/out.o ${fixture("skeleton")} ${fixture("core-questions")}`,
  );
  expect([status, stderr]).toEqual([255, expect.stringContaining("No space left on device")]);
  expect(sandbox.sh("ls -A small; cat small/out.o")).toBe("out.o\nold\n");
});
