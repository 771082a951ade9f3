// kernels: newest

import { BPFFS, expect, fixture, test } from "../support/harness";

const PROGRAM = `pinned ${BPFFS}/say`;

test("prog tracelog stdout ends at once when the stream is empty", ({ sandbox }) => {
  sandbox.ok(`prog load ${fixture("streams")} ${BPFFS}/say`);
  expect(sandbox.ok(`prog tracelog stdout ${PROGRAM}`)).toBe("");
  expect(sandbox.json(`prog tracelog stderr ${PROGRAM}`)).toEqual([]);
});

test("prog tracelog stdout and stderr take what a program wrote to each", ({ sandbox }) => {
  sandbox.ok(`prog load ${fixture("streams")} ${BPFFS}/say`);
  const say = (length, repeat = 1) =>
    sandbox.bpftoolJson(`prog run ${PROGRAM} data_in - repeat ${repeat}`, {
      input: Buffer.alloc(length),
    }).retval | 0;
  expect(say(20, 300)).toBe(0);
  say(30);
  expect(sandbox.ok(`prog tracelog stdout ${PROGRAM}`)).toBe(`${"out 20\n".repeat(300)}out 30\n`);
  expect(sandbox.tsbpf(`prog tracelog stde ${PROGRAM}`)).toMatchObject({
    status: 0,
    stdout: "",
    stderr: `${"err 20\n".repeat(300)}err 30\n`,
  });
  say(40);
  expect(sandbox.tsbpf(`-j prog tracelog stderr ${PROGRAM}`)).toMatchObject({
    stdout: '["err 40\\n"]\n',
    stderr: "",
  });
});
