import { execSync } from "node:child_process";
import { readFileSync } from "node:fs";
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

test("without the probe PMUs, probes are defined in tracefs and removed again", async ({
  sandbox,
}) => {
  const { pid, file, round } = await startSubject(sandbox);
  const defined = () =>
    ["kprobe", "uprobe"]
      .map((it) => readFileSync(`/sys/kernel/tracing/${it}_events`, "utf8"))
      .join("");
  execSync("mount -t tmpfs none /sys/bus/event_source/devices");
  try {
    using bpf = BpfObject.read(hooksObject()).load({
      globals: { subject: pid },
      only: ["on_kprobe", "on_uretprobe"],
    });
    bpf.attach("on_kprobe");
    bpf.attach("on_uretprobe", { kind: "uprobe", file, symbol: "step", onReturn: true });
    await round();
    expect(["on_kprobe_sum", "on_uretprobe_sum"].map((it) => bpf.getGlobal(it))).toEqual([1n, 21n]);
    expect(defined().match(/tsbpf_/g)).toHaveLength(2);
  } finally {
    execSync("umount /sys/bus/event_source/devices");
  }
  expect(defined()).toBe("");
});
