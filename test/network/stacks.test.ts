// kernels: newest
// A packet's way through devices that are stacked on each other.
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";
import { loadFixture, pinned, veth } from "../support/network";

const path = (sandbox, device) =>
  sandbox.json(`net explain dev ${device}`).map((it) => `${it.direction} ${it.device} ${it.name}`);

test("net explain goes through ports, bridges and lower devices", ({ sandbox }) => {
  veth(sandbox, "a");
  loadFixture(sandbox, "orders");
  sandbox.sh(`modprobe -a bonding bridge macvlan
    ip link add bond type bond; ip link add br0 type bridge
    ip link set a0 down; ip link set a0 master bond; ip link set bond master br0
    ip link add top link br0 type macvlan`);
  const attach = (name, device) =>
    ["ingress", "egress"].map((side) => `net attach tcx_${side} ${pinned(name)} dev ${device}`);
  const lines = [...attach("goes_on", "a0"), ...attach("computes", "br0")];
  sandbox.ok("batch file -", { input: lines.join("\n") });
  for (const device of ["a0", "bond", "br0", "top"])
    expect(path(sandbox, device), device).toEqual([
      "ingress a0 goes_on",
      "ingress br0 computes",
      "egress br0 computes",
      "egress a0 goes_on",
    ]);
});

test("net explain lists the programs of a qdisc", ({ sandbox }) => {
  veth(sandbox, "a");
  const object = compileSource(
    sandbox,
    "qdisc",
    `struct sk_buff { int len; }; struct bpf_sk_buff_ptr { struct sk_buff *skb; };
    extern void bpf_qdisc_skb_drop(struct sk_buff *, struct bpf_sk_buff_ptr *) __ksym;
    struct Qdisc_ops { char id[16]; void *enqueue, *dequeue, *init, *reset, *destroy; };
    SEC("struct_ops") int take(__u64 *args) { bpf_qdisc_skb_drop((void *)args[0], (void *)args[2]); return 1; }
    SEC("struct_ops") int give(__u64 *args) { return 0; }
    SEC("struct_ops") int start(__u64 *args) { return 0; }
    SEC("struct_ops") int clear(__u64 *args) { return 0; }
    SEC("struct_ops") int end(__u64 *args) { return 0; }
    SEC(".struct_ops.link") struct Qdisc_ops sink = { "bpf_sink", take, give, start, clear, end };`,
  );
  sandbox.ok(`struct_ops register ${object} ${BPFFS}/q`);
  sandbox.sh("tc qdisc add dev a0 root bpf_sink");
  expect(path(sandbox, "a0")).toEqual(["egress a0 take", "egress a0 give"]);
});
