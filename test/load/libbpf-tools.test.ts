// kernels: host 6.1 6.12

import { basename } from "node:path";
import { expect, KERNEL, test } from "../support/harness";
import { libbpfToolsObjects } from "../support/real-objects";
import { describePins, loadallArguments, removePins } from "./same-load";

const NAMED_CAUSE = /^tsbpf: program '\w+'( was refused)?: \S|^tsbpf: map '\w+': can't create it/m;

test("libbpf-tools: what bpftool loads, tsbpf loads alike; what fails has a cause", ({
  sandbox,
  skip,
}) => {
  skip(KERNEL === "6.1", "too slow under emulation to run in both guests");
  const objects = libbpfToolsObjects();
  expect(objects).toHaveLength(52);
  const directory = (object) => `${basename(object, ".bpf.o").replace(/\W/g, "_")}-`;
  const load = (object) => loadallArguments(object, directory(object));

  const accepted = objects.filter((object) => sandbox.bpftool(load(object)).status === 0);
  const expected = describePins(sandbox);
  const described = new Set(expected.programs.map(({ pin }) => pin.split("/")[0]));
  expect(described).toEqual(new Set(accepted.map((object) => `${directory(object)}p`)));
  removePins(sandbox);
  sandbox.ok("batch file -", {
    input: accepted.map((object) => `${load(object).join(" ")}\n`).join(""),
  });
  expect(describePins(sandbox)).toEqual(expected);
  expect(accepted.length).toBeGreaterThanOrEqual(32);

  for (const object of objects.filter((it) => !accepted.includes(it))) {
    const { status, stderr } = sandbox.tsbpf(load(object));
    if (status !== 0) expect(stderr, basename(object)).toMatch(NAMED_CAUSE);
    expect(stderr).not.toMatch(/refused: invalid func unknown#/);
  }
}, 600_000);
