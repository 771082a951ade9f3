// kernels: newest

import { readdirSync, readFileSync } from "node:fs";
import { BpfObject } from "../../src/index";
import { BPFFS, example, expect, test, until } from "../support/harness";
import { ROOT } from "../support/paths";

const REGISTER = `struct_ops register ${example("scheduler")} ${BPFFS}/links`;
const state = () => readFileSync("/sys/kernel/sched_ext/state", "utf8").trim();

test("a scheduler runs with the values that are set, until its link is removed", async ({
  sandbox,
}) => {
  sandbox.ok(`${REGISTER} set slice_ns=5000000 only fifo_select_cpu only fifo_enqueue`);
  expect(state()).toBe("enabled");
  const dump = (name) => sandbox.bpftoolOk(`map dump name schedule.${name}`);
  expect(dump("rodata")).toContain('"slice_ns": 5000000');
  expect(dump("bss")).toMatch(/"enqueued": [1-9]/);
  sandbox.sh(`rm ${BPFFS}/links/fifo`);
  await until(() => state() === "disabled");
});

test("a scheduler that is thrown out at once is an error, with the kernel's reason", ({
  sandbox,
}) => {
  const { status, stderr } = sandbox.tsbpf(`${REGISTER} set queue=12345`);
  expect([status, stderr]).toEqual([
    255,
    expect.stringMatching(/threw the scheduler out at once: .*non-existent DSQ 0x3039/),
  ]);
  expect(sandbox.pins()).toEqual([]);
});

test("every example loads", () => {
  const names = readdirSync(`${ROOT}/examples`).flatMap(
    (it) => /(.*)\.bpf\.c$/.exec(it)?.[1] ?? [],
  );
  const refusals = names.flatMap((name) =>
    BpfObject.read(example(name))
      .verify()
      .flatMap(({ failure }) => (failure ? name : [])),
  );
  // These two are loaded for a device and for another program, as their scenarios do.
  expect(new Set(refusals)).toEqual(new Set(["device-bound", "extension"]));
});
