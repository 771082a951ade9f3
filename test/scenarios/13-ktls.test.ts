// kernels: 6.1 newest

import { BPFFS, expect, test } from "../support/harness";
import { peer, reasons } from "../support/network";

test("sock show describes kTLS, and a sockmap's refusal names it", async ({ sandbox }) => {
  // Newer kernels have GHASH built in.
  sandbox.sh("modprobe -a tls gcm ctr tcp_diag; modprobe -q ghash-generic || true");
  sandbox.ok(`map create ${BPFFS}/sockets type sockmap key 4 value 8 entries 2 name sockets`);
  const py = peer(sandbox);
  const [sender, receiver, both] = await py(`
    TCP_ULP, SOL_TLS, TX, RX = 31, 282, 1, 2
    TLS12_AES128 = struct.pack("HH", 0x303, 51) + bytes(8 + 16 + 4 + 8)
    TLS13_AES256 = struct.pack("HH", 0x304, 52) + bytes(8 + 32 + 4 + 8)
    def encrypt(sock, keys, *directions):
        sock.setsockopt(IPPROTO_TCP, TCP_ULP, b"tls")
        for direction in directions: sock.setsockopt(SOL_TLS, direction, keys)
        return cookie(sock)
    listener = create_server(("127.0.0.1", 8000))
    (sender, receiver), (both, _) = connection(listener), connection(listener)
    encrypt(sender, TLS12_AES128, TX), encrypt(receiver, TLS12_AES128, RX), encrypt(both, TLS13_AES256, TX, RX)`);
  expect(await py('sender.send(b"secret"); receive(receiver, 6)')).toBe("secret");

  const listed = sandbox.json("sock show").filter(({ tls }) => tls);
  expect(Object.fromEntries(listed.map(({ cookie, tls }) => [cookie, tls]))).toEqual({
    [sender]: { version: "1.2", cipher: "aes-gcm-128", tx: "sw", rx: "none" },
    [receiver]: { version: "1.2", cipher: "aes-gcm-128", tx: "none", rx: "sw" },
    [both]: { version: "1.3", cipher: "aes-gcm-256", tx: "sw", rx: "sw" },
  });
  expect(sandbox.ok("sock show")).toContain("\n\ttls 1.3  aes-gcm-256  tx sw  rx sw\n");

  const refused = await py(`put("${BPFFS}/sockets", 0, both)`);
  expect(refused.stderr).toContain("Error: update failed: Invalid argument\n");
  expect(reasons(refused)).toMatch(/is a kTLS socket, and the kernel does not let/);
});
