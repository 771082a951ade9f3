// A Kubernetes node in the shape of a real one. It has an LSM program, so it is for guests only.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fixture, nativeFixture } from "./fixtures";
import { CACHE } from "./paths";
import { startProcess } from "./pods";
import { BPFFS, until } from "./sandbox";

export const [LIVE, DEAD] = [`${BPFFS}/agent`, `${BPFFS}/old-agent`];

const TOOLS = join(CACHE, "real-objects/usr");

/** Put before `xdp-filter` or `xdp-loader`. */
export const XDP_TOOLS = `LIBXDP_OBJECT_PATH=${TOOLS}/lib/x86_64-linux-gnu/bpf ${TOOLS}/sbin/`;

/**
 * | Part | Is |
 * | shop/web, 10.0.1.2 | A pod on the veth web0, in a container within the node's own |
 * | shop/db, 10.0.2.2 | A pod on db0, which is netkit where the kernel has that |
 * | remote, 10.0.9.2 | Another node, behind the VXLAN device `overlay` and the veth `uplink` |
 * | The live agent | Has datapath.bpf.c on the host's ends, by netkit, tcx or classic tc, and on the pods' cgroup |
 * | The dead agent | Has left the same object pinned, with a link to a device that is gone |
 *
 * The policy allows UDP to the ports 53 and 54, and nftables then drops 54. 10.96.0.1 is a service on db, and
 * 10.96.0.2 has no backend. On `uplink`, xdp-filter drops UDP to port 9.
 */
export async function buildNode(sandbox) {
  sandbox.sh(`mkdir -p /run/netns; mount -t tmpfs tmpfs /run/netns; mount -t tmpfs tmpfs /var/log
    ip netns add remote`);
  const outer = `docker-${"1".repeat(64)}.scope/kubepods.slice`;
  const cgroup = sandbox.cgroup(outer);
  const pods = {};
  for (const [index, name] of ["web", "db"].entries()) {
    const number = index + 1;
    const uid = `${number}f1c2d3e-4a5b-4c6d-8e7f-9a0b1c2d3e4f`;
    const container = `c${number}`.repeat(32);
    const own = sandbox.cgroup(
      `${outer}/kubepods-pod${uid.replaceAll("-", "_")}.slice/cri-containerd-${container}.scope`,
    );
    const pid = await startProcess(sandbox, "sleep 9999", { cgroup: own, unshare: ["--net"] });
    const [device, enter] = [`${name}0`, `nsenter --net=/proc/${pid}/ns/net`];
    const [address, gateway] = [`10.0.${number}.2`, `10.0.${number}.1`];
    const pair = (kind) => `ip link add ${device} type ${kind} peer name ${name}1`;
    sandbox.sh(`mkdir -p /var/log/pods/shop_${name}_${uid}
      ${name === "db" ? `ip link add ${device} type netkit 2>/dev/null && ip link set nk0 name db1 || ` : ""}${pair("veth")}
      printf '%s\\n' 'link set ${name}1 netns ${pid} name eth0' 'link set ${device} addrgenmode none up' \\
        'address add ${gateway}/24 dev ${device}' | ip -batch -
      printf '%s\\n' 'link set eth0 addrgenmode none up' 'address add ${address}/24 dev eth0' \\
        'route add default via ${gateway}' | ${enter} ip -batch -`);
    pods[name] = {
      uid,
      container: container.slice(0, 12),
      pid,
      cgroup: own,
      device,
      enter,
      address,
    };
  }

  const remote = { enter: "nsenter --net=/run/netns/remote", address: "10.0.9.2" };
  sandbox.sh(`printf '%s\\n' 'link add uplink type veth peer name uplink netns remote' \\
      'link set uplink addrgenmode none up' 'address add 192.168.0.1/24 dev uplink' \\
      'link add overlay type vxlan external dstport 4789' 'link set overlay addrgenmode none up' | ip -batch -
    printf '%s\\n' 'link set uplink addrgenmode none up' 'address add 192.168.0.2/24 dev uplink' \\
      'link add overlay address 02:00:00:00:09:02 type vxlan id 42 remote 192.168.0.1 dstport 4789' \\
      'link set overlay addrgenmode none up' 'address add 10.0.9.2/16 dev overlay' | ${remote.enter} ip -batch -
    echo 1 > /proc/sys/net/ipv4/ip_forward
    nft 'add table ip node; add chain ip node pods { type filter hook forward priority 0; }; add rule ip node pods udp dport 54 drop'
    ${XDP_TOOLS}xdp-filter load -m skb -f udp uplink; ${XDP_TOOLS}xdp-filter port 9 -p udp
    $BPFTOOL prog loadall ${fixture("node/datapath")} ${DEAD} pinmaps ${DEAD}
    $BPFTOOL prog load ${fixture("constant-limit")} ${DEAD}/prefilter
    ip link add gone type veth; $TSBPF link create pinned ${DEAD}/prefilter ${DEAD}/link dev gone; ip link delete gone
    mkdir ${LIVE}`);

  const log = sandbox.file("agent.log", "");
  const installs = () => readFileSync(log, "utf8").split("\n").length - 1;
  const command = `${nativeFixture("node/agent")} ${fixture("node/datapath")} ${LIVE} ${cgroup} web0 db0 > ${log}`;
  const agent = await startProcess(sandbox, command, { cgroup: sandbox.cgroup("agent.service") });
  await until(installs);
  return {
    ...{ pods, remote, agent, cgroup },
    /** Has the agent load its programs again, and put them in place of the running ones. */
    async upgrade() {
      const before = installs();
      sandbox.sh(`kill -USR1 ${agent}`);
      await until(() => installs() > before);
    },
  };
}

/** Sends a UDP packet from a pod or a node, and tells whether it has arrived at another. */
export function arrives(sandbox, from, to, port, address = to.address) {
  const undelivered = `${to.enter} awk '/^Udp: [0-9]/ { print $3 }' /proc/net/snmp`;
  const [before, after] = sandbox
    .sh(
      `${undelivered}; ${from.enter} bash -c 'echo > /dev/udp/${address}/${port}' || true; sleep 0.3; ${undelivered}`,
    )
    .split("\n");
  return after !== before;
}
