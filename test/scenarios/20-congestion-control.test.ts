// kernels: 6.1 newest

import { compare, example, expect, test, until } from "../support/harness";

// With one local port to choose from, a socket connects to itself and needs no server.
const EXCHANGE = `
  echo 40000 40000 > /proc/sys/net/ipv4/ip_local_port_range
  ip route replace local 127.0.0.1 dev lo table local congctl fixed_window
  exec 3<> /dev/tcp/127.0.0.1/40000
  for round in 1 2 3 4; do echo ping >&3; read -u 3; done
  ss -Htin`;

test("a TCP algorithm is registered, used by a connection, dumped and unregistered", async ({
  sandbox,
}) => {
  const registered = sandbox.tsbpf(`struct_ops register ${example("congestion")}`);
  const [, id] = /^Registered tcp_congestion_ops fixed_window id (\d+)\n$/.exec(registered.stderr);
  expect(sandbox.sh(EXCHANGE)).toMatch(/fixed_window .* cwnd:7 /);

  expect(compare(sandbox, "struct_ops").stdout).toMatch(
    `${id}: fixed_window    tcp_congestion_ops`,
  );
  compare(sandbox, "-p struct_ops show name fixed_window");
  compare(sandbox, "struct_ops dump");
  const [info, value] = JSON.parse(compare(sandbox, `-j struct_ops dump id ${id}`).stdout);
  const { common, state = common.state, data } = value.bpf_struct_ops_tcp_congestion_ops;
  expect([info.bpf_map_info.id, state]).toEqual([Number(id), "BPF_STRUCT_OPS_STATE_INUSE"]);
  const [, programId] = /^u32 \(struct sock \*\) fixed_ssthresh\/prog_id:(\d+)$/.exec(
    data.ssthresh,
  );
  expect(sandbox.json(`prog show id ${programId}`).name).toBe("fixed_ssthresh");

  expect(sandbox.tsbpf("struct_ops unregister name fixed_window")).toMatchObject({
    status: 0,
    stderr: `Unregistered tcp_congestion_ops fixed_window id ${id}\n`,
  });
  const available = sandbox.sh("cat /proc/sys/net/ipv4/tcp_available_congestion_control");
  expect(available).not.toContain("fixed_window");
  await until(() => sandbox.bpftoolJson("struct_ops").length === 0);
});
