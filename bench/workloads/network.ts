import { fixture } from "../../test/support/fixtures";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const CGROUPS = 5000;
const FANOUT = 50;

/** Slices of services, as systemd lays them out. `programs` says what is loaded on the machine. */
function cgroupTree(sandbox: Sandbox, scale: number, programs: readonly string[]): Run {
  const root = sandbox.cgroup();
  for (let slice = 0; slice < (CGROUPS * scale) / FANOUT; slice++) {
    for (let service = 1; service < FANOUT; service++) sandbox.cgroup(`${slice}/${service}`);
  }
  sandbox.bpftoolOk(`prog loadall ${fixture("network-hooks")} ${BPFFS}/all`);
  for (const name of programs) {
    sandbox.bpftoolOk(`prog pin pinned ${BPFFS}/all/${name} ${BPFFS}/${name}`);
  }
  sandbox.sh(`rm -r ${BPFFS}/all`);
  // bpftool reads the kernel's BTF again for each cgroup with programs, so more would flatter tsbpf.
  for (const [index, name] of programs.entries()) {
    sandbox.bpftoolOk(`cgroup attach ${root}/${index % 3}/1 ${name} pinned ${BPFFS}/${name}`);
  }
  return { args: `cgroup tree ${root}` };
}

const title = (scale: number, rest: string): string =>
  `\`cgroup tree\`, ${(CGROUPS * scale).toLocaleString("en")} cgroups, ${rest}`;
const SYSTEMD = ["ingress", "egress", "device"];
const LOAD_BALANCER = ["connect", "sendmsg", "recvmsg", "getpeername", "post_bind"]
  .flatMap((hook) => [`${hook}4`, `${hook}6`])
  .concat("sock_create", "sock_release", "sock_ops");

export default [
  {
    name: "cgroup-tree",
    title: (scale) => title(scale, "packet and device programs"),
    budget: { kind: "speedup", limit: 1.3 },
    prepare: (sandbox, scale) => cgroupTree(sandbox, scale, SYSTEMD),
  },
  {
    name: "cgroup-tree-balancer",
    title: (scale) => title(scale, "with a socket load balancer: 16 attach types"),
    budget: { kind: "speedup", limit: 1.3 },
    prepare: (sandbox, scale) => cgroupTree(sandbox, scale, [...SYSTEMD, ...LOAD_BALANCER]),
  },
] satisfies Workload[];
