// kernels: 5.10

import { BpfObject } from "../../src/index";
import { BPFFS, expect, test } from "../support/harness";
import { hooksObject, startSubject } from "./subject";

test("what cannot be pinned or told apart on this kernel says why", async ({ sandbox }) => {
  const { stderr } = sandbox.tsbpf(
    `prog loadall ${hooksObject()} ${BPFFS} autoattach only on_kprobe only on_fentry`,
  );
  expect(stderr).toMatch(
    /^tsbpf: can't attach kprobe.*came with Linux 5.15.*\nProgram on_kprobe .*\n$/,
  );
  expect(
    JSON.parse(sandbox.bpftool(`-j link show pinned ${BPFFS}/on_fentry`).stdout).attach_type,
  ).toBe("trace_fentry");
  const { file } = await startSubject(sandbox);
  using bpf = BpfObject.read(hooksObject()).load({ only: ["on_usdt", "on_uprobe", "on_fexit"] });
  expect(() =>
    bpf.attach("on_usdt", { kind: "usdt", file, provider: "shop", name: "order" }),
  ).toThrow("needs a pid");
  expect(() =>
    bpf.attach("on_uprobe", { kind: "uprobe", file, symbol: "step", cookie: 1n }),
  ).toThrow("Linux 5.15");
  expect(() => bpf.attach("on_fexit", { kind: "declared", cookie: 1n })).toThrow("Linux 5.19");
});
