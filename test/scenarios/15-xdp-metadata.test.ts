// kernels: 6.1 6.12

import { expect, KERNEL, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll, veth } from "../support/network";

test("metadata from XDP becomes the packet's mark in a tc program", async ({ sandbox, skip }) => {
  if (KERNEL === "6.1") skip("tcx came with Linux 6.6");
  veth(sandbox, "a", "10.0.0.2/24");
  tsbpfAll(
    sandbox,
    loadExample("xdp-metadata"),
    `net attach xdpdrv ${pinned("note_length")} dev a1`,
    `net attach tcx_ingress ${pinned("mark")} dev a1`,
  );
  const py = peer(sandbox);
  await py(`
    SO_RCVMARK = 75
    server = udp("10.0.0.2", 8000)
    server.setsockopt(SOL_SOCKET, SO_RCVMARK, 1)
    def mark(length):
        inject("a0", "10.0.0.2", 8000, bytes(length))
        return struct.unpack("I", server.recvmsg(999, 64)[1][0][2])[0]`);

  const headers = 14 + 20 + 8;
  expect(await py("mark(100), mark(333)")).toEqual([headers + 100, headers + 333]);
  sandbox.ok("net detach xdpdrv dev a1");
  expect(await py("mark(100)")).toBe(0);
});
