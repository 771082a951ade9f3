import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

async function peerUnder(sandbox, type, program) {
  const hook = `${sandbox.cgroup()} ${type} ${pinned(program)}`;
  tsbpfAll(sandbox, loadExample("sockopt-sysctl"), `cgroup attach ${hook}`);
  const py = peer(sandbox);
  await py(`join("${sandbox.cgroup()}")`);
  return { py, detach: () => sandbox.ok(`cgroup detach ${hook}`) };
}

test("a hook lowers the TTL that a socket asks for", async ({ sandbox }) => {
  const { py, detach } = await peerUnder(sandbox, "cgroup_setsockopt", "limit_ttl");
  await py(`
    IP_RECVTTL = 12
    sock = udp("127.0.0.1")
    sock.setsockopt(IPPROTO_IP, IP_RECVTTL, 1)
    def ttl_on_the_wire(wanted):
        sock.setsockopt(IPPROTO_IP, IP_TTL, wanted)
        sock.sendto(b"", sock.getsockname())
        return sock.recvmsg(1, 64)[1][0][2][0]`);
  expect(await py("ttl_on_the_wire(200), ttl_on_the_wire(5)")).toEqual([16, 5]);
  detach();
  expect(await py("ttl_on_the_wire(200)")).toBe(200);
});

test("a hook denies reading one sysctl", async ({ sandbox }) => {
  const { py, detach } = await peerUnder(sandbox, "cgroup_sysctl", "hide_key");
  const read = (name) => py(`failure(lambda: open("/proc/sys/net/ipv4/${name}").read())`);
  expect([await read("tcp_fastopen_key"), await read("tcp_fastopen")]).toEqual(["EPERM", null]);
  detach();
  expect(await read("tcp_fastopen_key")).toBeNull();
});
