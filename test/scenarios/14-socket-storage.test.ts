import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

const listed = (sandbox) => sandbox.json(`sock show ${pinned("sent")}`).filter((it) => it.cookie);

test("the values that a program keeps in sk_storage are listed per socket", async ({ sandbox }) => {
  const attach = `cgroup attach ${sandbox.cgroup()} egress ${pinned("count_sent")}`;
  tsbpfAll(sandbox, loadExample("socket-storage"), attach);
  const [quiet, busy] = await peer(sandbox)(`
    listener = create_server(("127.0.0.1", 8000))
    join("${sandbox.cgroup()}")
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
