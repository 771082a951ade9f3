import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll, veth } from "../support/network";

/** Frames injected at a0 arrive at a1, where `sort` runs. */
function sorting(sandbox, ...more) {
  veth(sandbox, "a", "10.0.0.2/24");
  tsbpfAll(sandbox, loadExample("xdp"), `net attach xdpdrv ${pinned("sort")} dev a1`, ...more);
  return peer(sandbox);
}

test("a port is dropped until the program is detached", async ({ sandbox }) => {
  const py = sorting(sandbox);
  await py(`
    dropped, passed = udp("10.0.0.2", 9), udp("10.0.0.2", 10)
    inject("a0", "10.0.0.2", 9, b"first")
    inject("a0", "10.0.0.2", 10, b"")
    passed.recv(9)`);
  sandbox.ok("net detach xdpdrv dev a1");
  expect(await py('inject("a0", "10.0.0.2", 9, b"second"); dropped.recv(9)')).toBe("second");
});

test("a port is redirected through a devmap to another veth pair", async ({ sandbox }) => {
  veth(sandbox, "b", "10.0.1.2/24");
  const ifindex = Number.parseInt(sandbox.sh("ip -o link show b0"), 10);
  const py = sorting(sandbox, `net attach xdp ${pinned("pass")} dev b1`);
  await py(`
    def on(device):
        sock = socket(AF_PACKET, SOCK_DGRAM)
        sock.bind((device, 0x0800))
        return sock
    ends = [on("a1"), on("b1")]
    def arrival():
        inject("a0", "10.0.0.2", 7, b"echo")
        [index] = ready(*ends)
        packet, (device, *_) = ends[index].recvfrom(99)
        return device, packet[28:]`);
  expect(await py("arrival()"), "while the devmap is empty").toEqual(["a1", "echo"]);
  sandbox.ok(`map update ${pinned("exits")} key 0 0 0 0 value ${ifindex} 0 0 0`);
  expect(await py("arrival()")).toEqual(["b1", "echo"]);
});

test("a tail call is swapped while traffic flows, and no packet misses it", async ({ sandbox }) => {
  const release = (name) => `map update ${pinned("release")} key 0 0 0 0 value ${pinned(name)}`;
  const py = sorting(sandbox, release("blue"));
  await py(`
    servers = [udp("10.0.0.2", port) for port in (8000, 8001, 8002)]
    takers = []
    def send(number):
        inject("a0", "10.0.0.2", 8000, b"%d" % number)
        [index] = ready(*servers)
        assert servers[index].recv(9) == b"%d" % number
        takers.append("-bg"[index])
    traffic = Traffic(send)
    traffic.flow()`);

  sandbox.ok(release("green"));

  const [sent, takers] = await py('traffic.stop(), "".join(takers)');
  expect(takers).toHaveLength(sent);
  expect(takers).toMatch(/^b{20,}g{19,}$/);
});
