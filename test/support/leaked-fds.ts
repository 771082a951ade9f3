import { beforeEach, expect } from "vitest";
import { bpfFds } from "./bpf-fds.cjs";

beforeEach(({ onTestFinished }) => {
  const before = bpfFds();
  onTestFinished(() => expect(bpfFds(), "fds that the test leaked").toEqual(before));
});
