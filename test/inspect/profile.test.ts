import { readingView, runCountLines } from "../../src/cli/commands/prog/profile-view";
import { expect, test } from "../support/harness";
import { load } from "./support";

test("prog profile refuses bad arguments before it attaches anything", ({ sandbox }) => {
  const program = load(sandbox, "verdicts")("spin");
  const refusal = (words) => {
    const { status, stderr } = sandbox.tsbpf(`prog profile ${program} ${words}`);
    return `${status} ${stderr}`;
  };
  expect(refusal("")).toBe("234 Error: 'profile' needs at least 3 arguments, 2 found\n");
  expect(refusal("cpu")).toBe("255 Error: unknown metric cpu\n");
  expect(refusal("duration 1")).toBe("255 Error: unknown metric duration\n");
  expect(refusal("c i l1 ll itlb")).toContain("too many (5) metrics");
});

// No test machine has cache counters or shares a counter, so those lines are checked against bpftool's printf formats.
test("ratios and shared counters are laid out as bpftool lays them out", ({ sandbox }) => {
  const readings = [
    {
      metric: "cycles",
      run_cnt: 7n,
      value: 2000n,
      value_scaled: 3000n,
      enabled: 30n,
      running: 20n,
    },
    {
      metric: "instructions",
      run_cnt: 7n,
      value: 3750n,
      value_scaled: 3750n,
      enabled: 30n,
      running: 30n,
    },
    { metric: "llc_misses", run_cnt: 7n, value: 3n, value_scaled: 3n, enabled: 30n, running: 30n },
  ];
  const expected = sandbox.sh(String.raw`printf '\n%18u %-20s\n' 7 run_cnt
    printf '%18u %-20s# %8.2f %-30s(%4.2f%%)\n' 3000 cycles 428.571 'cycles per run' 66.667
    printf '%18u %-20s# %8.2f %-30s\n' 3750 instructions 1.25 'insns per cycle' \
      3 llc_misses 800 'LLC misses per million insns'`);
  expect(runCountLines(7n) + readings.map(readingView(readings).plain).join("")).toBe(expected);
});
