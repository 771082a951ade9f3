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
  sandbox.file("theirs", maskDifferences(args, sandbox.bpftoolOk(args)));
  sandbox.file("ours", maskDifferences(args, sandbox.ok(args)));
  expect(sandbox.sh("test -s ours; diff theirs ours | head -c 2000 || true"), args).toBe("");
}
