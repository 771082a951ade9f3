import { BPFFS, example, expect, test } from "../support/harness";
import { entries, loadExample, peer, pinned, reasons, veth } from "../support/network";

test("a program loaded for a veth runs only there, and can ask its driver", async ({ sandbox }) => {
  veth(sandbox, "a", "10.0.0.2/24");
  sandbox.ok(`${loadExample("device-bound")} xdpmeta_dev a1`);
  expect(reasons(sandbox.tsbpf(`net attach xdp ${pinned("ask_driver")} dev a0`))).toMatch(
    /bound to different device/,
  );

  sandbox.ok(`net attach xdp ${pinned("ask_driver")} dev a1`);
  // The kernel names a program's device only once it is attached, unless it is offloaded.
  const { id } = sandbox.json(`prog show ${pinned("ask_driver")}`);
  expect(sandbox.json("net show")[0].xdp).toMatchObject([{ devname: "a1", mode: "driver", id }]);
  await peer(sandbox)(`
    server = udp("10.0.0.2", 8000)
    for _ in range(3): inject("a0", "10.0.0.2", 8000, b""); server.recv(1)`);
  expect(entries(sandbox, "answers")).toEqual([[0, { with_timestamp: 3, without: 0 }]]);
});

test("offload_dev on a device without offload says so, and leaves nothing", ({ sandbox }) => {
  veth(sandbox, "a");
  const result = sandbox.tsbpf(`prog loadall ${example("xdp")} ${BPFFS}/p offload_dev a1`);
  expect(result.status).toBe(255);
  expect(reasons(result)).toMatch(/a1.*offload|offload.*a1/);
  expect(sandbox.pins()).toEqual([]);
});
