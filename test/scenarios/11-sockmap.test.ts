import { BPFFS, expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

/** Two connections, from `alice` and from `bob`, whose server ends go in slots 0 and 1 of `map`. */
async function connectThrough(sandbox, map) {
  const py = peer(sandbox);
  const results = await py(`
    listener = create_server(("127.0.0.1", 8000))
    (alice, for_alice), (bob, for_bob) = connection(listener), connection(listener)
    put("${BPFFS}/${map}", 0, for_alice), put("${BPFFS}/${map}", 1, for_bob)`);
  expect(results).toMatchObject([{ status: 0 }, { status: 0 }]);
  return py;
}

test("a parser and a verdict program forward whole messages, and drop some", async ({
  sandbox,
}) => {
  const both = (verb) => [
    `prog ${verb} ${pinned("measure")} sk_skb_stream_parser ${pinned("proxied")}`,
    `prog ${verb} ${pinned("forward")} sk_skb_stream_verdict ${pinned("proxied")}`,
  ];
  tsbpfAll(sandbox, loadExample("sockmap"), ...both("attach"));
  const py = await connectThrough(sandbox, "proxied");

  // Judged part by part, the first message would lose its end and the second would keep it.
  const received = await py(`
    alice.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
    for part in [b"\\5he", b"y!!", b"\\4!n", b"ot", b"\\3bye"]: alice.send(part)
    receive(bob, 10)`);
  expect(received).toBe("\x05hey!!\x03bye");

  const ports = await py("alice.getsockname()[1], bob.getsockname()[1]");
  const listed = sandbox.json(`sock show ${pinned("proxied")}`);
  expect(listed.map(({ maps, remote }) => [maps[0].key, remote.port]).sort()).toEqual([
    ...ports.entries(),
  ]);

  tsbpfAll(sandbox, ...both("detach"));
  const afterwards = await py(`
    carol, for_carol = connection(listener)
    assert put("${BPFFS}/proxied", 0, for_carol)["status"] == 0
    carol.send(b"\\2!x")
    receive(for_carol, 3)`);
  expect(afterwards).toBe("\x02!x");
});

test("an sk_msg program hands writes to another socket, and refuses some", async ({ sandbox }) => {
  const attach = `prog attach ${pinned("deliver")} sk_msg_verdict ${pinned("shortcut")}`;
  tsbpfAll(sandbox, loadExample("sockmap"), attach);
  const py = await connectThrough(sandbox, "shortcut");

  expect(await py('for_alice.send(b"\\3yes"); receive(for_bob, 4)')).toBe("\x03yes");
  expect(await py('failure(lambda: for_alice.send(b"\\3!no"))')).toBe("EACCES");
  expect(await py("for_alice.close(); alice.recv(9)"), "what crossed the connection").toBe("");
});
