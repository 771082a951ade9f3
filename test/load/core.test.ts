import { compare, expect, fixture, test } from "../support/harness";
import { globals, loadallArguments, loadLikeBpftool, removePins, run } from "./same-load";

test("every kind of CO-RE relocation follows the types given with kernel_btf", ({ sandbox }) => {
  const [object, target] = [fixture("load/core"), fixture("load/core-target")];
  const idOf = (file, name) =>
    sandbox.bpftoolJson(`btf dump file ${file}`).types.find((it) => it.name === name).id;
  loadLikeBpftool(sandbox, object, ["kernel_btf", target]);
  run(sandbox, "ask");
  expect(globals(sandbox, "core_bss").out).toEqual({
    ...{ offset: 80, nested_offset: 44, tail_offset: 96, size: 64, is_signed: 1 },
    ...{ exists: 1, removed_exists: 0, narrowed: 0x2a, bits: -5, guarded: -1 },
    ...{
      type_exists: 1,
      absent_exists: 0,
      type_size: 16,
      typedef_size: 8,
      matches: 1,
      mismatches: 0,
    },
    ...{ local_id: idOf(object, "absent"), target_id: idOf(target, "point") },
    ...{ green: 20, blue_exists: 0, huge: 0x123456789abc },
  });
});

test("the kernel's BTF is read only for an object that needs it", ({ sandbox }) => {
  const opened = (name) =>
    sandbox.sh(`strace -e trace=openat -o trace $TSBPF prog verify ${fixture(name)}; cat trace`);
  expect(opened("load/core-kernel")).toContain("/sys/kernel/btf/vmlinux");
  expect(opened("load/data")).not.toContain("/sys/kernel/btf");
});

test("the file after kernel_btf is read only for an object that needs it", ({ sandbox }) => {
  const load = (name) =>
    compare(sandbox, loadallArguments(fixture(name), "", ["kernel_btf", "/none"]), {
      reset: () => removePins(sandbox),
    });
  expect(load("load/core").stderr).toContain("open /none: No such file or directory");
  expect(load("load/data").status).toBe(0);
});
