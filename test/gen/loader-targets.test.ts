// kernels: 6.1 newest

import { loadThroughLoader } from "../../src/object/loader/load";
import { BpfObject } from "../../src/object/object";
import { expect, fixture, KERNEL, test } from "../support/harness";
import { KIT, signerIn } from "./signing-kit";

const load = (name, options?) => loadThroughLoader(BpfObject.read(fixture(name)), options);

test("a loader finds what programs attach to, in the kernel and in a module", ({ sandbox }) => {
  sandbox.sh("modprobe veth");
  using instance = load("light-targets");
  for (const { name } of instance.programs) instance.attach(name);
  instance.program("on_entry").run();
  sandbox.sh("ip link add left type veth peer name right; ip link set left up");
  expect([instance.getGlobal("entered"), instance.getGlobal("in_module")]).toEqual([1, 1]);
});

test("a loader finds a module's kfuncs and types, and a typed variable", ({ sandbox }) => {
  sandbox.sh("modprobe nf_conntrack");
  using module = load("load/module");
  // ENOENT from the lookup, and the member's offset in the module's struct.
  expect(module.program("look_up").run({ data: Buffer.alloc(64) }).retval).toBe(208);
  using variable = load("load/typed-ksym");
  expect(variable.program("per_cpu").run().retval).toBe(42);
});

test("a kernel without signed programs says so", ({ skip }) => {
  skip(KERNEL !== "6.1", "this kernel has them");
  expect(() => load("light", { signer: signerIn(KIT, "rsa") })).toThrow(/came with Linux 6\.18/);
});
