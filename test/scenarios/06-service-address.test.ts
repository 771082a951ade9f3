import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

const SERVICE = ["127.0.0.10", 80];
const BACKEND = ["127.0.0.20", 8080];

test("a service address reaches the backend, and the rewrite stays hidden", async ({ sandbox }) => {
  const cgroup = sandbox.cgroup();
  const change = (verb, hooks) => hooks.map((it) => `cgroup ${verb} ${cgroup} ${it} ${pinned(it)}`);
  const rewriting = ["bind4", "connect4", "sendmsg4"];
  const hiding = ["getsockname4", "getpeername4", "recvmsg4"];
  tsbpfAll(sandbox, loadExample("service-address"), ...change("attach", [...rewriting, ...hiding]));
  const py = peer(sandbox);
  await py(`
    join("${cgroup}")
    SERVICE = ("127.0.0.10", 80)
    listener, udp_server, udp_client = create_server(SERVICE), udp(*SERVICE), udp("127.0.0.1")
    def addresses_seen():
        client = create_connection(SERVICE)
        client.send(b"tcp")
        assert listener.accept()[0].recv(9) == b"tcp"
        udp_client.sendto(b"udp", SERVICE)
        udp_server.sendto(*udp_server.recvfrom(9))
        return [listener.getsockname(), client.getpeername(), udp_client.recvfrom(9)[1]]`);

  expect(await py("addresses_seen()")).toEqual([SERVICE, SERVICE, SERVICE]);
  expect(sandbox.sh("ss -Hltun").match(/127.0.0.[12]0:\d+/g)).toEqual([
    "127.0.0.20:8080",
    "127.0.0.20:8080",
  ]);

  tsbpfAll(sandbox, ...change("detach", hiding));
  expect(await py("addresses_seen()")).toEqual([BACKEND, BACKEND, BACKEND]);

  tsbpfAll(sandbox, ...change("detach", rewriting));
  expect(await py("failure(addresses_seen)")).toBe("ECONNREFUSED");
});
