import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll, veth } from "../support/network";

test("a flow dissector decides the flow hash in its own namespace", async ({ sandbox }) => {
  veth(sandbox, "a");
  const py = peer(sandbox);
  await py(`
    SOL_PACKET, PACKET_FANOUT, GROUP_BY_HASH = 263, 18, 1
    members = [socket(AF_PACKET, SOCK_DGRAM) for _ in range(2)]
    for member in members:
        member.bind(("a1", 0x0800))
        member.setsockopt(SOL_PACKET, PACKET_FANOUT, GROUP_BY_HASH)
    def members_reached():
        """How many members of a fanout group get packets that differ only in their port."""
        reached = set()
        for port in range(1000, 1040):
            inject("a0", "10.0.0.2", port, b"")
            [index] = ready(*members)
            members[index].recv(99)
            reached.add(index)
        return len(reached)`);
  const shown = () => sandbox.json("net show")[0].flow_dissector;
  expect(await py("members_reached()")).toBe(2);

  const hook = `${pinned("by_hosts")} flow_dissector`;
  tsbpfAll(sandbox, loadExample("flow-dissector"), `prog attach ${hook}`);
  expect(await py("members_reached()")).toBe(1);
  expect(shown()).toEqual([{ id: sandbox.json(`prog show ${pinned("by_hosts")}`).id }]);
  const elsewhere = sandbox.sh('unshare --net "$TSBPF" -j net show');
  expect(JSON.parse(elsewhere)[0].flow_dissector).toEqual([]);

  sandbox.ok(`prog detach ${hook}`);
  expect(await py("members_reached()")).toBe(2);
  expect(shown()).toEqual([]);
});
