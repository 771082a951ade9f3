// kernels: 5.10 arm64

import { PacketTrace } from "../../src/index";
import { BPFFS, expect, fixture, KERNEL, test } from "../support/harness";

// Linux 5.10 has no tcx, and the arm64 guest has no modules for classic tc.
const TC =
  KERNEL === "arm64"
    ? {
        attach: (direction, pin) => `$BPFTOOL net attach tcx_${direction} pinned ${pin} dev lo`,
        next: "tcx_egress TCX_NEXT",
        pass: "tcx_ingress TCX_PASS",
      }
    : {
        attach: (direction, pin) =>
          `tc qdisc replace dev lo clsact; tc filter add dev lo ${direction} bpf direct-action object-pinned ${pin}`,
        next: "tc clsact/egress TC_ACT_UNSPEC",
        pass: "tc clsact/ingress TC_ACT_OK",
      };

test("net trace sees the verdicts of cgroup, tc and XDP programs", async ({ sandbox }) => {
  const cgroup = sandbox.cgroup();
  sandbox.sh(`$BPFTOOL prog loadall ${fixture("trace/hooks")} ${BPFFS}/p
    $BPFTOOL cgroup attach ${cgroup} egress pinned ${BPFFS}/p/on_cgroup
    $BPFTOOL net attach xdpgeneric pinned ${BPFFS}/p/on_xdp dev lo
    ${TC.attach("egress", `${BPFFS}/p/untyped`)}
    ${TC.attach("ingress", `${BPFFS}/p/on_tc`)}`);
  using trace = new PacketTrace({ where: "daddr == 127.0.0.2 and dport == 80", explain: true });
  sandbox.sh(`echo 0 > ${cgroup}/cgroup.procs
    echo > /dev/udp/127.0.0.2/81; echo > /dev/udp/127.0.0.2/80; echo x > /dev/udp/127.0.0.2/80`);

  const expected = [
    "lo cgroup_inet_egress CGROUP_PASS 29",
    `lo ${TC.next} 43`,
    "lo xdp XDP_DROP 43",
    "lo cgroup_inet_egress CGROUP_PASS 30",
    `lo ${TC.next} 44`,
    "lo xdp XDP_PASS 44",
    `lo ${TC.pass} 44`,
    `lo kernel ${KERNEL === "arm64" ? "NO_SOCKET" : "NOT_SPECIFIED"} 30`,
  ];
  // A busy kernel receives a packet later, so the order is open.
  const seen = [];
  for await (const batch of trace.batches({ signal: AbortSignal.timeout(30_000) })) {
    seen.push(...batch.map((it) => `${it.device} ${it.hook} ${it.verdict} ${it.length}`));
    if (seen.length >= expected.length) break;
  }
  expect(seen.sort()).toEqual(expected.sort());
  expect([trace.untraced.length, trace.lost, trace.lostSteps]).toEqual([1, 0n, 0n]);
});
