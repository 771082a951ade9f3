// kernels: 6.12
// Every command that runs until it is stopped takes the same limits.
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";

const SOURCE = `struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 1 << 16); } events SEC(".maps");
  struct { __uint(type, BPF_MAP_TYPE_ARRAY); __uint(max_entries, 1); __type(key, int); __type(value, int); } table SEC(".maps");
  SEC("xdp") int pass(void *c) {
    int k = 0, *v = bpf_map_lookup_elem(&table, &k);
    bpf_printk("packet");
    bpf_ringbuf_output(&events, &k, 4, 0);
    return XDP_PASS + !v;
  }`;

test("all eight streams stop at count, before a duration of 5m, and at a short duration", ({
  sandbox,
}) => {
  const object = compileSource(sandbox, "streams", SOURCE);
  sandbox.sh(
    `modprobe veth; ip link add a0 type veth peer name a1; ip link set a0 up; ip link set a1 up; ip link set lo up`,
  );
  sandbox.ok(`prog load ${object} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  sandbox.ok(`net attach xdpgeneric pinned ${BPFFS}/p dev lo`);
  const streams = [
    `trace ${object} attach pass dev a1`,
    "net trace dev lo",
    `map event_pipe pinned ${BPFFS}/m/events`,
    `map watch pinned ${BPFFS}/m/table interval 0.1`,
    "prog tracelog",
    `prog profile pinned ${BPFFS}/p`,
    "monitor",
    "top interval 0.1",
  ];
  const runs = streams.flatMap((it) => {
    return [`count 1 duration 5m`, "duration 200ms"].map(
      (limits) =>
        `timeout 100 "$TSBPF" ${it} ${limits} ${it.includes("profile") ? "cpu_clock" : ""} >/dev/null; echo $?`,
    );
  });
  const statuses = sandbox.sh(`set +e; ip addr add 10.0.0.1/24 dev a0
    bash -c 'while :; do echo >/dev/udp/127.0.0.1/9; echo >/dev/udp/10.0.0.2/9
      $BPFTOOL prog load ${object} ${BPFFS}/q; rm ${BPFFS}/q; sleep 0.5; done' >/dev/null 2>&1 & busy=$!
    ${runs.join("\n")}
    kill $busy`);
  expect(statuses.trim().split("\n")).toEqual(runs.map(() => "0"));
}, 600_000);
