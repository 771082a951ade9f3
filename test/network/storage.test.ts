// kernels: host 6.1

import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

const LIMITED = "setpriv --bounding-set=-perfmon,-sys_admin --inh-caps=-all";

/** Prints the errno with which sock_diag answers a request for the storage of TCP sockets. */
const ASK_FOR_STORAGE = `
from socket import *
from struct import *
request = pack("BBxxI48xHH", AF_INET, IPPROTO_TCP, 0, 4, 0x8002)
diag = socket(AF_NETLINK, SOCK_RAW, 4)
diag.send(pack("IHH8x", 16 + len(request), 20, 0x301) + request)
print(-unpack_from("i", diag.recv(4096), 16)[0])`;

test("without CAP_PERFMON, storage is listed for TCP, where the kernel allows that", async ({
  sandbox,
}) => {
  const attach = `cgroup attach ${sandbox.cgroup()} egress ${pinned("count_sent")}`;
  tsbpfAll(sandbox, loadExample("socket-storage"), attach);
  // More than one netlink message holds.
  const cookies = await peer(sandbox)(`
    listener = create_server(("127.0.0.1", 8000))
    join("${sandbox.cgroup()}")
    connections = [connection(listener) for _ in range(400)]
    sorted(cookie(client) for client, _ in connections)`);
  expect(sandbox.ok(`sock show ${pinned("sent")}`)).toMatch(
    / -> 127.0.0.1:8000 .*\n\tsk_storage \d+ {2}name sent {2}value \{"packets":2,"bytes":\d+\}\n/,
  );

  const listed = JSON.parse(sandbox.sh(`${LIMITED} "$TSBPF" -j sock show ${pinned("sent")}`));
  const { unknown } = listed.pop();
  if (sandbox.sh(`${LIMITED} python3 -I ${sandbox.file("ask.py", ASK_FOR_STORAGE)}`) === "1\n") {
    expect(unknown).toMatch(/^its sockets are not listed.*lacks CAP_PERFMON/);
    expect(listed).toEqual([]);
    return;
  }
  expect(unknown).toMatch(/^only TCP sockets are listed.*lacks CAP_PERFMON/);
  expect(listed.map(({ cookie }) => cookie).sort((a, b) => a - b)).toEqual(cookies);
  // Types are out of reach without CAP_SYS_ADMIN. The SYN and the ACK make two packets.
  expect(listed[0].maps[0].value.slice(0, 2)).toEqual(["0x02", "0x00"]);
});
