import { existsSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { VMLINUX } from "../btf/support";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { libbpfToolsObjects } from "../support/real-objects";
import { compileSnippet, runBatch, tagsIn } from "./support";

test("the reduced BTF of real objects is bpftool's, byte for byte", ({ sandbox }) => {
  const objects = libbpfToolsObjects().join(" ");
  sandbox.ok(`gen min_core_btf ${VMLINUX} ours.btf ${objects}`);
  sandbox.bpftoolOk(`gen min_core_btf ${VMLINUX} theirs.btf ${objects}`);
  expect(sandbox.bpftoolOk("btf dump file ours.btf")).toBe(
    sandbox.bpftoolOk("btf dump file theirs.btf"),
  );
  sandbox.sh("cmp ours.btf theirs.btf");
  expect(readFileSync(sandbox.file("ours.btf")).length).toBeLessThan(
    readFileSync(VMLINUX).length / 100,
  );
});

test("objects loaded with their reduced BTF get the same tags as with the whole", ({ sandbox }) => {
  const real = libbpfToolsObjects().filter((it) =>
    /\/(runqlat|tcpstates|biolatency|execsnoop)\./.test(it),
  );
  const objects = [fixture("core-questions"), ...real];
  const pins = (object, kind) => `${BPFFS}/${basename(object, ".bpf.o")}_${kind}`;
  runBatch(
    sandbox,
    objects.flatMap((object) => [
      `gen min_core_btf ${VMLINUX} ${basename(object)}.btf ${object}`,
      `prog loadall ${object} ${pins(object, "reduced")} kernel_btf ${basename(object)}.btf`,
    ]),
  );
  const tags = (directory) => tagsIn(sandbox, directory);
  expect(objects).toHaveLength(5);
  for (const object of objects) {
    sandbox.bpftoolOk(`prog loadall ${object} ${pins(object, "whole")}`);
    expect(tags(pins(object, "reduced")), object).toEqual(tags(pins(object, "whole")));
  }
  sandbox.sh(
    `$BPFTOOL gen min_core_btf ${VMLINUX} theirs.btf ${objects[0]}; cmp theirs.btf core-questions.bpf.o.btf`,
  );
});

test("unusable files fail as in bpftool, and write nothing", ({ sandbox }) => {
  const object = fixture("core-questions");
  compileSnippet(sandbox, "bare", "int x;", "--target=bpf");
  for (const words of [
    `${object} out.btf`,
    `missing out.btf ${object}`,
    `${object} out.btf missing`,
    `${object} out.btf ${object} bare.o`,
    `${object} no/such/out.btf ${object}`,
  ]) {
    compare(sandbox, `gen min_core_btf ${words}`);
  }
  const { stderr, status } = sandbox.tsbpf(`gen min_core_btf ${object} out.btf ${VMLINUX}`);
  expect([status, stderr]).toEqual([234, expect.stringContaining("section .BTF.ext not found")]);
  expect(sandbox.json.bind(sandbox, `gen min_core_btf missing out.btf ${object}`)).toThrow(
    `\n{"error":"failed parsing 'missing' BTF file: No such file or directory"}\n`,
  );
  expect(existsSync(sandbox.file("out.btf"))).toBe(false);
});
