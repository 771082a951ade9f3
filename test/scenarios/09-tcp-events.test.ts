import { expect, test, until } from "../support/harness";
import { entries, loadExample, peer, pinned, tsbpfAll } from "../support/network";

const [ESTABLISHED, SYN_SENT, SYN_RECV, FIN_WAIT1, CLOSE, CLOSE_WAIT, LAST_ACK, LISTEN] = [
  1, 2, 3, 4, 7, 8, 9, 10,
];

async function connected(sandbox) {
  const attach = `cgroup attach ${sandbox.cgroup()} cgroup_sock_ops ${pinned("tcp_events")}`;
  tsbpfAll(sandbox, loadExample("tcp-events"), attach);
  const py = peer(sandbox);
  await py(`
    join("${sandbox.cgroup()}")
    listener = create_server(("127.0.0.1", 8000))
    client, server = connection(listener)`);
  return py;
}

const totals = (sandbox) => entries(sandbox, "totals")[0][1];

test("one exchange leaves its state changes and byte counts in the maps", async ({ sandbox }) => {
  const py = await connected(sandbox);
  const clientPort = await py(`
    client.sendall(b"a" * 1000); receive(server, 1000)
    server.sendall(b"b" * 500); receive(client, 500)
    port = client.getsockname()[1]
    client.close(); server.recv(1); server.close(); listener.close()
    port`);
  await until(() => totals(sandbox).closes >= 3);

  expect(totals(sandbox)).toMatchObject({ listens: 1, closes: 3 });
  // Each end's FIN counts as a byte, and so does the SYN of the end that connects.
  expect(Object.fromEntries(entries(sandbox, "closed"))).toEqual({
    [clientPort]: { bytes_acked: 1002, bytes_received: 501 },
    8000: { bytes_acked: 501, bytes_received: 1001 },
  });
  const changes = entries(sandbox, "changes").map(([{ from, to }, count]) => [from, to, count]);
  expect(changes).toEqual(
    expect.arrayContaining([
      [SYN_SENT, ESTABLISHED, 1],
      [SYN_RECV, ESTABLISHED, 1],
      [ESTABLISHED, FIN_WAIT1, 1],
      [ESTABLISHED, CLOSE_WAIT, 1],
      [CLOSE_WAIT, LAST_ACK, 1],
      [LAST_ACK, CLOSE, 1],
      [LISTEN, CLOSE, 1],
    ]),
  );
});

test("under packet loss the map counts retransmits and RTOs", async ({ sandbox }) => {
  const py = await connected(sandbox);
  expect(totals(sandbox)).toMatchObject({ retransmits: 0, rtos: 0 });
  sandbox.sh(`nft 'add table ip loss
    add chain ip loss input { type filter hook input priority 0; }
    add rule ip loss input tcp dport 8000 drop'`);
  await py('client.send(b"lost")');
  await until(() => totals(sandbox).rtos > 0);
  expect(totals(sandbox).retransmits).toBeGreaterThan(0);

  sandbox.sh("nft delete table ip loss");
  expect(await py("receive(server, 4)")).toBe("lost");
});
