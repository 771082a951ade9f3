import { spawnSync } from "node:child_process";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { syscallNumbersFor } from "../../native-shims/libc";
import { hasErrno } from "../../src/base/errors";
import { rawBpf } from "../../src/sys/bpf";
import { createMap } from "../../src/sys/create";
import { lookupElement } from "../../src/sys/map-elements";
import { objectInfo } from "../../src/sys/objects";
import { encodeStruct } from "../../src/sys/struct";
import * as uapi from "../../src/uapi/bpf";
import * as attrs from "../../src/uapi/bpf-attr";
import { ENOENT } from "../../src/uapi/errno";
import { expect, test } from "../support/harness";
import { REFERENCE } from "../support/paths";

const hash = (entries) =>
  createMap({ map_type: uapi.BPF_MAP_TYPE_HASH, key_size: 4, value_size: 4, max_entries: entries });

test("a struct keeps the buffers that it points to alive and in place through collections", () => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const count = 2000;
  using map = hash(count);
  // Arrays this small start on V8's heap, and only the struct refers to them.
  const word = (value) => Uint8Array.of(value, value >> 8, 0, 0);
  const updates = Array.from({ length: count }, (_, i) =>
    encodeStruct(attrs.map_elem_attr, { map_fd: map.number, key: word(i), value: word(i * 3) }),
  );
  for (let round = 0; round < 5; round++) {
    collect();
    for (let i = 0; i < count; i++) new Uint8Array(new ArrayBuffer(4)).fill(0xff);
  }
  for (const attr of updates) expect(rawBpf(uapi.BPF_MAP_UPDATE_ELEM, attr)).toBe(0);
  const value = Buffer.alloc(4);
  for (let i = 0; i < count; i++) {
    lookupElement(map, word(i), value);
    expect(value.readUInt32LE()).toBe(i * 3);
  }
});

test("an error carries its errno and strerror's words, and a closed fd cannot be used", () => {
  const map = hash(1);
  const lookUp = () => lookupElement(map, Buffer.alloc(4), Buffer.alloc(4));
  expect(lookUp).toThrow(expect.toSatisfy((error) => hasErrno(error, ENOENT)));
  expect(lookUp).toThrow("BPF_MAP_LOOKUP_ELEM: No such file or directory");
  map[Symbol.dispose]();
  expect(lookUp).toThrow("closed");
});

test("fields that the kernel's struct is too short for read as zero", () => {
  using map = hash(9);
  const { size, fields } = uapi.bpf_map_info;
  const future = { size: size + 64, fields: { ...fields, added: ["u64", size + 56, 8] } };
  expect(objectInfo(map, future)).toMatchObject({ max_entries: 9, added: 0n });
});

test("the generated layouts agree with the running kernel's BTF", ({ sandbox }) => {
  const { types } = sandbox.bpftoolJson("btf dump file /sys/kernel/btf/vmlinux");
  const offsetsIn = (type, prefix = "", start = 0) =>
    type.members.flatMap(({ name, type_id, bits_offset }) => {
      const inner = types[type_id - 1];
      const path = name === "(anon)" ? prefix : `${prefix}${name}.`;
      return inner.members
        ? offsetsIn(inner, path, start + bits_offset)
        : [[prefix + name, start + bits_offset]];
    });
  const bitOffsets = ({ fields }) =>
    Object.entries(fields).map(
      ([name, [kind, offset]]) => `${name}@${kind === "bits" ? offset : offset * 8}`,
    );
  const ofKernel = (type) =>
    offsetsIn(type)
      .map(([name, offset]) => `${name}@${offset}`)
      .filter((it) => !it.startsWith("@"));

  // Fields are only ever added, so the older of the kernel and the headers has none of its own.
  const expectToAgree = (ours, theirs) => {
    const [older, newer] = [new Set(ours), new Set(theirs)].sort((a, b) => a.size - b.size);
    expect(older.size).toBeGreaterThan(0);
    expect([...older].filter((field) => !newer.has(field))).toEqual([]);
  };

  for (const [name, layout] of Object.entries(uapi).filter(([key]) => key.endsWith("_info"))) {
    expectToAgree(bitOffsets(layout), ofKernel(types.find((it) => it.name === name)));
  }
  const commands = types
    .find((it) => it.name === "bpf_attr")
    .members.map(({ type_id }) => types[type_id - 1]);
  expectToAgree(Object.values(attrs).flatMap(bitOffsets), commands.flatMap(ofKernel));
});

test.for([
  ["x64", "x86_64"],
  ["arm64", "aarch64"],
])("the syscall numbers for %s are those of Debian's headers", ([arch, debianArch]) => {
  const numbers = syscallNumbersFor("linux", arch);
  const input = `#include <asm/unistd.h>\n${Object.keys(numbers)
    .map((name) => `__NR_${name}`)
    .join(" ")}`;
  const include = [
    `-I${REFERENCE}/usr/include/${debianArch}-linux-gnu`,
    `-I${REFERENCE}/usr/include`,
  ];
  const { stdout } = spawnSync(
    "clang-19",
    [`--target=${debianArch}-linux-gnu`, ...include, "-E", "-P", "-"],
    { input },
  );
  expect(`${stdout}`.trim().split(" ").map(Number)).toEqual(Object.values(numbers));
});

test("another platform gets a clear message", ({ sandbox }) => {
  const pretend = sandbox.file(
    "riscv.cjs",
    'Object.defineProperty(process, "arch", { value: "riscv64" });',
  );
  const { status, stderr } = sandbox.tsbpf("prog show", {
    env: { NODE_OPTIONS: `--require ${pretend}` },
  });
  expect(stderr).toBe("Error: BPF needs Linux on x86-64 or arm64, and this is linux on riscv64\n");
  expect(status).toBe(255);
});
