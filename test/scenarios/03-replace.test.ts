import { expect, test } from "../support/harness";
import { entries, loadExample, peer, pinned, tsbpfAll } from "../support/network";

test("every packet sees the old program or the new one, in the same place", async ({ sandbox }) => {
  const cgroup = sandbox.cgroup();
  const attach = (program) => `cgroup attach ${cgroup} egress ${pinned(program)} multi`;
  tsbpfAll(sandbox, loadExample("cgroup-order"), ...["p1", "p2", "p3"].map(attach));
  const py = peer(sandbox);
  await py(`
    join("${cgroup}")
    sender = udp("127.0.0.1")
    traffic = Traffic(lambda port: sender.sendto(b"", ("127.0.0.1", port)))
    traffic.flow()`);

  sandbox.ok(`${attach("p4")} replace ${pinned("p2")}`);

  const sent = await py("traffic.stop()");
  const orders = entries(sandbox, "runs").sort(([a], [b]) => a - b);
  expect(orders).toHaveLength(sent);
  expect(orders.map(([, order]) => order).join(" ")).toMatch(/^(123 )+143( 143)+$/);
  expect(sandbox.json(`cgroup show ${cgroup}`).map(({ name }) => name)).toEqual(["p1", "p4", "p3"]);
});
