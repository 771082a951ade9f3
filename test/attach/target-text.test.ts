// kernels: none

import fc from "fast-check";
import { sectionTarget } from "../../src/link/section";
import { matchesPattern } from "../../src/link/trace/pattern";
import { encodeUsdtSpec, specLayout } from "../../src/link/trace/usdt-spec";
import { readObjectFile } from "../../src/object/load/load";
import { EM_AARCH64, EM_X86_64 } from "../../src/uapi/elf";
import { expect, KERNEL, test } from "../support/harness";
import { libbpfToolsObjects } from "../support/real-objects";

test("a pattern matches what the same regular expression does", () => {
  const text = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 8 });
  fc.assert(
    fc.property(text("ab*?"), text("ab"), (pattern, name) => {
      const expression = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`);
      expect(matchesPattern(pattern, name)).toBe(expression.test(name));
    }),
    { numRuns: 2000 },
  );
});

test.for([
  ["kprobe/tcp_ack.isra.0+0x10", { kind: "kprobe", symbol: "tcp_ack.isra.0", offset: 16 }],
  ["uprobe//usr/lib/libstdc++.so.6:f", { file: "/usr/lib/libstdc++.so.6", symbol: "f" }],
  ["uprobe/./a:operator+", { symbol: "operator+", offset: undefined }],
  ["uprobe.s/a:f@@V_1+010", { symbol: "f@@V_1", offset: 8 }],
  ["fsession.s/f", { kind: "declared" }],
  ["iter.s/task", { kind: "declared" }],
])("the section %s names its target", ([section, target]) => {
  expect(sectionTarget(section)).toMatchObject(target);
});

test.for(["kprobe", "usdt", "tp", "xdp", "lsm_cgroup/file_open", "struct_ops/init", "nonsense"])(
  "the section %s names no target",
  (section) => expect(sectionTarget(section)).toBeUndefined(),
);

test("every section of libbpf-tools' objects that names a place gives a target", ({ skip }) => {
  skip(KERNEL === "none", "the objects come from Debian");
  const sections = libbpfToolsObjects().flatMap((path) =>
    readObjectFile(path).programs.map(({ section }) => section),
  );
  // libbpf cannot attach an old-style `uprobe/NAME` either.
  const named = sections.filter((it) => it.includes("/") && !/^u(ret)?probe[^:]*$/.test(it));
  expect(named.length).toBeGreaterThan(200);
  expect(named.filter((section) => !sectionTarget(section))).toEqual([]);
});

// The bytes are `struct __bpf_usdt_arg_spec` of libbpf 1.7, for forms that no test here can run.
test.for([
  [EM_AARCH64, "-4@[sp, 96]", "6000000000000000 02 0000 00 f800 01 20"],
  [EM_AARCH64, "8@x2", "0000000000000000 01 0000 00 1000 00 00"],
  [EM_AARCH64, "2@-5", "fbffffffffffffff 00 0000 00 0000 00 30"],
])("machine %i's USDT argument %s is encoded", ([machine, text, bytes]) => {
  const spec = encodeUsdtSpec(machine, `${text} ${text}`, 0n, specLayout(208));
  expect(spec.toString("hex", 0, 32)).toBe(bytes.replaceAll(" ", "").repeat(2));
});

test.for([
  ["4@4(%rsi,%rdi,4)", "0400000000000000 0300 7020 0000 6800 00 20"],
  ["-1@-96(%rbp,%r8)", "a0ffffffffffffff 0300 4800 0000 2000 01 38"],
])("the indexed USDT argument %s is encoded for libbpf 1.7", ([text, bytes]) => {
  const spec = encodeUsdtSpec(EM_X86_64, `${text} ${text}`, 0n, specLayout(304));
  expect(spec.toString("hex", 24, 42)).toBe(bytes.replaceAll(" ", ""));
});
