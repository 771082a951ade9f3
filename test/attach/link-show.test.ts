// kernels: host 6.12 (6.1)

import { BPFFS, expect, fixture, KERNEL, test } from "../support/harness";
import { batch, compareLinks, installTraced, pinnedLinks, TRACED } from "./tracing";

/** Program, target, the type of link that they make, and the first kernel here that has it. */
function everyLink(cgroup, pid) {
  return [
    ["hooks/egress", `cgroup ${cgroup}`, "cgroup"],
    ["hooks/lookup", "netns", "netns"],
    ["hooks/dissector", `netns /proc/${pid}/ns/net`, "netns"],
    ["hooks/xdp_pass", "dev v0 xdpgeneric", "xdp"],
    ["hooks/xdp_other", "dev gone", "xdp"],
    ["hooks/maps", "", "iter"],
    ["hooks/tasks", `pid ${pid}`, "iter"],
    ["hooks/tasks", `tid ${pid}`, "iter"],
    ["hooks/cgroups", `cgroup ${cgroup} ancestors_up`, "iter"],
    ["uprobes/anywhere", `uprobe ${TRACED}:step_add cookie 18446744073709551615`, "perf_event"],
    ["uprobes/anywhere", `uretprobe ${TRACED}:main pid ${pid}`, "perf_event"],
    ["tracepoints/any_tp", "tracepoint sched:sched_process_exec cookie 2", "perf_event"],
    ["tracepoints/any_raw", "raw_tracepoint sched_process_exec", "raw_tracepoint"],
    ["tracepoints/typed", "", "raw_tracepoint"],
    ["tracepoints/any_raw", "raw_tracepoint sched_process_exit cookie 4", "raw_tracepoint", "6.12"],
    ["hooks/tc_egress", "dev v0", "tcx", "6.12"],
    ["hooks/message", `map pinned ${BPFFS}/m/sockets`, "sockmap", "6.12"],
    ["uprobes-multi/anywhere", `uretprobe ${TRACED}:step_* pid ${pid}`, "uprobe_multi", "6.12"],
    ["usdt/anywhere", `usdt ${TRACED}:shop:request`, "uprobe_multi", "6.12"],
    ["hooks-new/firewall", "netfilter ip6 output prio -7 defrag", "netfilter", "6.12"],
    ["hooks-new/firewall", "netfilter ip input", "netfilter", "6.12"],
    ...(KERNEL === "6.12" ? [["hooks-new/peer", "dev kit", "netkit"]] : []),
  ].filter(([, , , since]) => !since || KERNEL !== "6.1");
}

test("link show prints every type of link as bpftool does", ({ sandbox }) => {
  installTraced(sandbox);
  sandbox.sh("ip link add v0 type veth peer name v1; ip link add gone type veth");
  if (KERNEL === "6.12") sandbox.sh("ip link add kit type netkit");
  const wanted = everyLink(sandbox.cgroup(), sandbox.pid);
  const objects = new Set(wanted.map(([program]) => program.split("/")[0]));
  batch(
    sandbox,
    ...[...objects].map(
      (name) =>
        `prog loadall ${fixture(name)} ${BPFFS}/${name} ${name === "hooks" ? `pinmaps ${BPFFS}/m` : ""}`,
    ),
    ...wanted.map(
      ([program, target], i) => `link create pinned ${BPFFS}/${program} ${BPFFS}/l${i} ${target}`,
    ),
  );
  sandbox.sh("ip link del gone");

  const links = pinnedLinks(
    sandbox,
    wanted.map((_, i) => `l${i}`),
  );
  expect(links.map(({ type }) => type)).toEqual(wanted.map(([, , type]) => type));
  const ids = links.map(({ id }) => id);
  compareLinks(sandbox, "-f link show", ids);
  compareLinks(sandbox, "-j link list", ids);
  if (KERNEL === "host") compareLinks(sandbox, "-p -f link", ids);
});
