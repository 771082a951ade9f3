import { maskDifferences } from "../support/compare";
import { expect } from "../support/harness";

export const VMLINUX = "/sys/kernel/btf/vmlinux";

export const INT = { kind: "int", name: "int", size: 4, encoding: 1, bitOffset: 0, bits: 32 };

export const member = (name, type, bitOffset = 0) => ({ name, type, bitOffset, bitSize: 0 });

export const struct = (name, size, ...members) => ({
  kind: "struct",
  name,
  size,
  hasBitfields: false,
  members,
});

/** Like `compare`, for megabytes: a failure shows only the start of the difference. */
export function expectSameFiles(sandbox, args) {
  expectSameText(sandbox, args, sandbox.ok(args), sandbox.bpftoolOk(args));
}

/** The same for many dumps, in one start of tsbpf. */
export function expectSameDumps(sandbox, sources) {
  const lines = sources.flatMap((it) => [`btf dump ${it}`, `btf dump ${it} format c`]);
  const theirs = sandbox.sh(lines.map((line) => `$BPFTOOL ${line}`).join("\n"));
  const ours = sandbox.ok(["batch", "file", sandbox.file("lines", lines.join("\n"))]);
  expectSameText(sandbox, lines[1], ours, `${theirs}processed ${lines.length} commands\n`);
}

function expectSameText(sandbox, args, ours, theirs) {
  sandbox.file("ours", maskDifferences(args, ours));
  sandbox.file("theirs", maskDifferences(args, theirs));
  expect(ours).not.toBe("");
  expect(sandbox.sh("diff theirs ours | head -c 2000 || true"), args).toBe("");
}
