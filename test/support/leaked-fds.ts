import { beforeEach, expect } from "vitest";
import { bpfFds } from "./bpf-fds.cjs";

/** Makes every test of the file being collected fail if it leaves a BPF fd open. */
export function checkForLeakedFds() {
  beforeEach(({ onTestFinished }) => {
    const before = bpfFds();
    onTestFinished(() => expect(bpfFds(), "fds that the test leaked").toEqual(before));
  });
}
