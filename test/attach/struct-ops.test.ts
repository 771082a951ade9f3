import { BPFFS, compare, fixture, test } from "../support/harness";

test("the struct_ops commands fail as bpftool's do", ({ sandbox }) => {
  sandbox.bpftoolOk(`map create ${BPFFS}/m type array key 4 value 4 entries 1 name plain`);
  const { id } = sandbox.bpftoolJson(`map show pinned ${BPFFS}/m`);
  for (const args of [
    "struct_ops show name absent",
    "-j struct_ops show name absent",
    "struct_ops show id 0",
    `-j struct_ops show id ${id}`,
    "struct_ops show name",
    "struct_ops dump name absent",
    "-p struct_ops dump name absent",
    "struct_ops dump id 2000000000",
    "struct_ops dump id x",
    "-j struct_ops unregister name absent",
    "struct_ops unregister",
    "struct_ops register",
    "struct_ops register absent.o",
    `-j struct_ops register ${fixture("basic")}`,
  ]) {
    compare(sandbox, args);
  }
});
