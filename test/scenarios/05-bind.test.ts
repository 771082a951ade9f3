import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

test("a server that binds the wildcard address ends up on the chosen one", async ({ sandbox }) => {
  const cgroup = sandbox.cgroup();
  const both = (verb) =>
    ["bind4", "bind6"].map((it) => `cgroup ${verb} ${cgroup} ${it} ${pinned(it)}`);
  sandbox.sh("ip address add fd00::1/128 dev lo nodad");
  tsbpfAll(sandbox, loadExample("bind"), ...both("attach"));
  const py = peer(sandbox);
  await py(`
    join("${cgroup}")
    servers = []
    def serve(port):
        servers.extend([create_server(("0.0.0.0", port)), create_server(("::", port), family=AF_INET6)])
        addresses = ["127.0.0.1", "127.0.0.2", "::1", "fd00::1"]
        return [it for it in addresses if not failure(lambda: create_connection((it, port)))]`);

  expect(await py("serve(8000)")).toEqual(["127.0.0.2", "::1"]);
  expect(await py("[it.getsockname()[0] for it in servers]")).toEqual(["127.0.0.2", "::1"]);

  tsbpfAll(sandbox, ...both("detach"));
  expect(await py("serve(8001)")).toEqual(["127.0.0.1", "127.0.0.2", "::1", "fd00::1"]);
});
