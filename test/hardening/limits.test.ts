import { readFileSync, truncateSync } from "node:fs";
import { Btf } from "../../src/btf/btf";
import { BtfBuilder } from "../../src/btf/builder";
import { withSection } from "../load/edit-elf";
import { BPFFS, expect, fixture, test } from "../support/harness";

/** Asserts a refusal with this cause within 5 s of CPU and 512 MiB of data, and no pin. */
function refusedQuickly(sandbox, line, cause) {
  const { status, stderr } = sandbox.run([
    "bash",
    "-c",
    `ulimit -t 5 -d 524288; exec $TSBPF ${line}`,
  ]);
  expect(stderr).toMatch(cause);
  expect(stderr).toMatch(/^Error: (?!internal)/m);
  expect({ failed: status > 0, pins: sandbox.pins() }).toEqual({ failed: true, pins: [] });
}

const load = (file) => `prog load ${file} ${BPFFS}/p`;

/** An object with each of its BTF types passed through `change`. */
function withTypes(sandbox, change, name = "basic") {
  const object = withSection(fixture(name), ".BTF", (bytes) => {
    const types = new BtfBuilder(new Btf(bytes));
    for (let id = types.endId - 1; id > 0; id--)
      types.replace(id, change(types.type(id), id, types));
    return types.encode();
  });
  return sandbox.file("changed.o", object);
}

test("a file past the size limit, and a stream without end", ({ sandbox }) => {
  truncateSync(sandbox.file("huge.o", "\x7fELF"), 2 ** 32);
  for (const line of [
    load("huge.o"),
    "btf dump file huge.o",
    "gen skeleton huge.o",
    "gen object out.o huge.o",
  ]) {
    refusedQuickly(sandbox, line, /larger than the limit/);
  }
  refusedQuickly(sandbox, load("/dev/zero"), /not an ELF file/);
  const endless = `(printf '\\177ELF'; cat /dev/zero) | $TSBPF btf dump file /dev/stdin`;
  expect(sandbox.run(["bash", "-c", endless]).stderr).toMatch(/larger than the limit/);
  refusedQuickly(sandbox, "batch file /dev/zero", /too long|line of more than|NUL/);
});

test("cyclic and deeply nested types", ({ sandbox }) => {
  const cyclic = withTypes(sandbox, (type, id) =>
    type.name === "__u64" ? { ...type, type: id } : type,
  );
  refusedQuickly(sandbox, load(cyclic), /map 'counts': '__u64' is cyclic/);
  const deep = withTypes(sandbox, (type, _, types) => {
    if (type.name !== "__u64") return type;
    let inner = type.type;
    for (let depth = 0; depth < 100_000; depth++)
      inner = types.add({ kind: "const", name: "", type: inner });
    return { ...type, type: inner };
  });
  for (const line of [load(deep), `gen typescript ${deep}`])
    refusedQuickly(sandbox, line, /nested more than 64 deep/);
});

test("counts that are larger than their file", ({ sandbox }) => {
  const change = (section, edit) =>
    sandbox.file(
      "changed.o",
      withSection(fixture("basic"), section, (bytes) => {
        edit(bytes);
        return bytes;
      }),
    );
  const structOfManyMembers = (btf) => btf.writeUInt32LE(0x04ffffff, 28);
  refusedQuickly(sandbox, load(change(".BTF", structOfManyMembers)), /ends inside a type/);
  refusedQuickly(
    sandbox,
    load(change(".BTF", (btf) => btf.writeUInt32LE(0xfffffff0, 12))),
    /cut short/,
  );
  refusedQuickly(
    sandbox,
    load(change(".BTF.ext", (ext) => ext.writeUInt32LE(0xffffffff, 40))),
    /cut short/,
  );
  const object = readFileSync(fixture("basic"));
  object.writeUInt16LE(0xffff, 60);
  refusedQuickly(sandbox, load(sandbox.file("sections.o", object)), /section table ends past/);
});

test("a program of more instructions than the limit", ({ sandbox }) => {
  sandbox.file(
    "long.s",
    `.section socket,"ax"\n.global long\n.type long,@function\nlong: .fill 4000001, 8, 0xb7\n.size long, 32000008\n`,
  );
  sandbox.sh("clang-19 --target=bpf -c long.s");
  refusedQuickly(sandbox, load("long.o"), /4000001 instructions, more than the limit of 4000000/);
});

test("kconfig values that add up to more than a section may hold", ({ sandbox }) => {
  const lengthen = (type) => (type.kind === "array" ? { ...type, length: 0xffffffff } : type);
  refusedQuickly(
    sandbox,
    load(withTypes(sandbox, lengthen, "load/kconfig")),
    /\.kconfig is larger than the limit/,
  );
});
