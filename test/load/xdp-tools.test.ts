import { basename } from "node:path";
import { BPFFS, compare, expect, test } from "../support/harness";
import { xdpToolsObjects } from "../support/real-objects";
import { describePins, removePins } from "./same-load";

test("the objects of xdp-tools load with bpftool's tags, maps and pins", ({ sandbox }) => {
  const loaded = [];
  for (const object of xdpToolsObjects()) {
    let expected;
    const state = () => ({ pins: sandbox.pins(), ...describePins(sandbox) });
    const reset = () => {
      expected = state();
      removePins(sandbox);
    };
    const { status } = compare(sandbox, ["prog", "loadall", object, `${BPFFS}/p`], { reset });
    expect(state(), basename(object)).toEqual(expected);
    if (status === 0) loaded.push(object);
    removePins(sandbox);
  }
  expect(loaded).toHaveLength(14);
});
