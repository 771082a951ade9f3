// kernels: 6.1 newest

import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

// These values are read with an iterator, which a host may refuse to load.
test("sk_storage is listed for UDP sockets, which sock_diag leaves out", async ({ sandbox }) => {
  const attach = `cgroup attach ${sandbox.cgroup()} egress ${pinned("count_sent")}`;
  tsbpfAll(sandbox, loadExample("socket-storage"), attach);
  const [v4, v6] = await peer(sandbox)(`
    join("${sandbox.cgroup()}")
    v4, v6, silent = udp("127.0.0.1", 5004), udp("::1", 5006), udp("127.0.0.1", 5000)
    for _ in range(3): v4.sendto(bytes(72), silent.getsockname())
    v6.sendto(bytes(2), v6.getsockname())
    cookie(v4), cookie(v6)`);

  const stored = (value) => [{ type: "sk_storage", name: "sent", value }];
  expect(sandbox.json(`sock show ${pinned("sent")}`)).toMatchObject([
    { cookie: v4, local: { port: 5004 }, maps: stored({ packets: 3, bytes: 300 }) },
    { cookie: v6, local: { port: 5006 }, maps: stored({ packets: 1, bytes: 50 }) },
  ]);
});
