// kernels: 6.12 (6.1)

import { BPFFS, expect, fixture, test } from "../support/harness";
import { globals, loadallArguments, loadLikeBpftool, run } from "./same-load";

const attach = (sandbox, names, directory = "p") =>
  sandbox.ok("batch file -", {
    input: names
      .map((name) => `link create pinned ${BPFFS}/${directory}/${name} ${BPFFS}/${name}\n`)
      .join(""),
  });

test("each tracing program finds its target in the kernel or in a module", ({ sandbox }) => {
  sandbox.sh("modprobe veth");
  loadLikeBpftool(sandbox, fixture("load/targets"));
  attach(sandbox, ["on_entry", "on_exit", "on_modify", "on_bpf", "on_veth_open", "on_switch"]);
  run(sandbox, "on_entry");
  sandbox.sh("ip link add left type veth peer name right; ip link set left up");
  const expected = { entered: 1, left: 5, modified: 1, checked: 1, in_module: 1, switched: 1 };
  expect(globals(sandbox, "targets_bss")).toEqual(expected);
});

test("a module's kfuncs and types are found in its split BTF", ({ sandbox }) => {
  sandbox.sh("modprobe nf_conntrack");
  loadLikeBpftool(sandbox, fixture("load/module"));
  // ENOENT from the lookup, and the member's offset in the module's struct.
  expect(run(sandbox, "look_up")).toBe(208);
});

test("target names the program that freplace and fexit attach to", ({ sandbox }) => {
  sandbox.bpftoolOk(loadallArguments(fixture("load/calls")));
  const target = ["target", "pinned", `${BPFFS}/p/nested`];
  sandbox.ok(loadallArguments(fixture("load/replacement"), "a-", ["only", "product", ...target]));
  attach(sandbox, ["product"], "a-p");
  expect(run(sandbox, "nested")).toBe(112);

  const other = ["only", "watch", "target", "pinned", `${BPFFS}/p/hidden`, "func", "hidden"];
  sandbox.ok([
    "prog",
    "loadall",
    fixture("load/replacement"),
    `${BPFFS}/b`,
    "pinmaps",
    `${BPFFS}/m`,
    ...other,
  ]);
  attach(sandbox, ["watch"], "b");
  run(sandbox, "hidden");
  expect(globals(sandbox, "replacem_bss").seen).toBe(6);
});
