import { expect, KERNEL, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

async function counting(sandbox) {
  const attach = `cgroup attach ${sandbox.cgroup()} egress ${pinned("count_sent")}`;
  tsbpfAll(sandbox, loadExample("socket-storage"), attach);
  const py = peer(sandbox);
  await py(`listener = create_server(("127.0.0.1", 8000)); join("${sandbox.cgroup()}")`);
  return py;
}

const listed = (sandbox) => sandbox.json(`sock show ${pinned("sent")}`).filter((it) => it.cookie);

test("the values that a program keeps in sk_storage are listed per socket", async ({ sandbox }) => {
  const py = await counting(sandbox);
  const [quiet, busy] = await py(`
    (quiet, other), (busy, server) = connection(listener), connection(listener)
    busy.send(bytes(1000)); receive(server, 1000)
    cookie(quiet), cookie(busy)`);

  const values = Object.fromEntries(listed(sandbox).map((it) => [it.cookie, it.maps[0].value]));
  // The SYN and the ACK; and then a segment with the ACK's headers.
  const [syn, ack] = [60, 52];
  expect(values).toEqual({
    [quiet]: { packets: 2, bytes: syn + ack },
    [busy]: { packets: 3, bytes: syn + 2 * ack + 1000 },
  });
});

test("so are those of UDP sockets, which sock_diag leaves out", async ({ sandbox, skip }) => {
  if (KERNEL === "host") skip("the host may refuse to load an iterator over sk_storage");
  const py = await counting(sandbox);
  const [v4, v6] = await py(`
    v4, v6, silent = udp("127.0.0.1", 5004), udp("::1", 5006), udp("127.0.0.1", 5000)
    for _ in range(3): v4.sendto(bytes(72), silent.getsockname())
    v6.sendto(bytes(2), v6.getsockname())
    cookie(v4), cookie(v6)`);

  const stored = (value) => [{ type: "sk_storage", name: "sent", value }];
  expect(listed(sandbox)).toMatchObject([
    { cookie: v4, local: { port: 5004 }, maps: stored({ packets: 3, bytes: 300 }) },
    { cookie: v6, local: { port: 5006 }, maps: stored({ packets: 1, bytes: 50 }) },
  ]);
});
