// Three pods with one small program of each kind, which the host can run. node.ts has a whole data path.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fixture } from "./fixtures";
import { CACHE } from "./paths";
import { BPFFS, until } from "./sandbox";

export const POD_UID = "6f1c2d3e-4a5b-4c6d-8e7f-9a0b1c2d3e4f";
export const WEB_CONTAINER = "3f2a9c41d07e".padEnd(64, "5");
export const DB_CONTAINER = "b81d44e0a6c2".padEnd(64, "7");
/** Where the node's agent keeps its pins, and where its bpffs is in its own mount namespace. */
export const [PINS, PRIVATE_BPFFS] = [`${BPFFS}/agent`, "/run/agent"];

const TOOLS = join(CACHE, "real-objects/usr");

/** Starts a command, after `setup` if there is one. Gives its pid as the sandbox sees it. */
export async function startProcess(sandbox, command, { cgroup, unshare = [], setup = ":" } = {}) {
  const file = sandbox.file(`pid-${Math.random().toString(36).slice(2)}`, "");
  const move = cgroup ? `echo 0 > ${cgroup}/cgroup.procs` : ":";
  const line = `${move}; ${setup}; echo $$ > ${file}; exec ${command}`;
  sandbox.spawn(["unshare", ...unshare, "bash", "-ec", line], {
    stdio: ["ignore", "ignore", "inherit"],
  });
  return Number(await until(() => readFileSync(file, "utf8")));
}

/**
 * On the host, call `sandbox.isolateProcesses()` first.
 *
 * Three pods, each on a veth NAME0 whose other end is its eth0, with the programs of pods.bpf.c:
 *
 * | Pod | Its namespace | Address | Programs |
 * | web | is named, and has a process of a Kubernetes pod | 10.0.1.2 | `drop_8080`, a classic tc filter on eth0 that nothing else holds; `pod_egress` and `pod_ingress` on its cgroup; `to_pod` on web0 |
 * | db | has only a process, of a Docker container | 10.0.2.2 | `first_stage` on eth0 by a pinned XDP link, which tail-calls `last_stage` |
 * | batch | is held only by an fd | 10.0.3.2 | `from_batch` on eth0 |
 *
 * `to_pod` and `from_batch` use tcx where the kernel has it, and classic tc elsewhere. The link of
 * `pod_ingress` is pinned only in the mount namespace of agent.service. With `tools`, which is for
 * guests, xdp-filter is on the device uplink0 and libbpf-tools' tcplife runs.
 */
export async function buildPods(sandbox, { tools = false } = {}) {
  // A guest has its scratch directories in /run, and nobody else's files.
  const names = process.env.TSBPF_KERNEL ? "/run/netns" : "/run";
  sandbox.sh(`mkdir -p ${names}; mount -t tmpfs tmpfs ${names}; mkdir -p ${PRIVATE_BPFFS}
    ip netns add web; ip netns add batch`);
  const podSlice = `kubepods-burstable-pod${POD_UID.replaceAll("-", "_")}.slice`;
  const podCgroup = sandbox.cgroup(`kubepods.slice/${podSlice}`);
  const webCgroup = sandbox.cgroup(
    `kubepods.slice/${podSlice}/cri-containerd-${WEB_CONTAINER}.scope`,
  );
  const dbCgroup = sandbox.cgroup(`system.slice/docker-${DB_CONTAINER}.scope`);
  const [web, db, runner, agent] = await Promise.all([
    startProcess(sandbox, "nsenter --net=/run/netns/web sleep 9999", { cgroup: webCgroup }),
    startProcess(sandbox, "sleep 9999", { cgroup: dbCgroup, unshare: ["--net"] }),
    startProcess(sandbox, "sleep 9999", {
      setup: "exec 7< /run/netns/batch",
      cgroup: sandbox.cgroup("system.slice/runner.service"),
    }),
    startProcess(sandbox, "sleep 9999", {
      setup: `umount -a -t nsfs; mount -t bpf bpf ${PRIVATE_BPFFS}`,
      cgroup: sandbox.cgroup("system.slice/agent.service"),
      unshare: ["--mount"],
    }),
  ]);
  const pod = (name, number, pid, netns, cgroup?) => ({
    ...{
      name,
      pid,
      netns,
      cgroup,
      device: `${name}0`,
      address: `10.0.${number}.2`,
      gateway: `10.0.${number}.1`,
    },
    /** Put before a command, it runs that in the pod's network namespace. */
    enter: `nsenter --net=${netns}`,
  });
  const pods = {
    web: pod("web", 1, web, "/run/netns/web", webCgroup),
    db: pod("db", 2, db, `/proc/${db}/ns/net`, dbCgroup),
    batch: pod("batch", 3, runner, `/proc/${runner}/fd/7`),
  };
  const wiring = Object.values(pods).map(
    ({ name, device, address, gateway, enter }) => `
      ip link add ${device} type veth peer name eth0 netns ${name === "db" ? db : name}
      printf '%s\\n' 'link set ${device} addrgenmode none up' 'address add ${gateway}/24 dev ${device}' | ip -batch -
      printf '%s\\n' 'link set eth0 addrgenmode none up' 'address add ${address}/24 dev eth0' | ${enter} ip -batch -`,
  );
  const classic = (enter, device, direction, program) => `
    ${enter} tc qdisc add dev ${device} clsact
    ${enter} tc filter add dev ${device} ${direction} bpf direct-action object-pinned ${PINS}/${program}`;
  const privateLink = `/proc/${agent}/root${PRIVATE_BPFFS}/ingress_link`;
  sandbox.sh(`${wiring.join("")}
    ip netns delete batch
    $BPFTOOL prog loadall ${fixture("pods")} ${PINS} pinmaps ${PINS}
    $BPFTOOL map update pinned ${PINS}/stages key 2 0 0 0 value pinned ${PINS}/last_stage
    $BPFTOOL cgroup attach ${podCgroup} egress pinned ${PINS}/pod_egress multi
    ${classic(pods.web.enter, "eth0", "ingress", "drop_8080")}`);
  const hasTcx =
    sandbox.run([
      ...pods.batch.enter.split(" "),
      sandbox.env.BPFTOOL,
      ...`net attach tcx_egress pinned ${PINS}/from_batch dev eth0`.split(" "),
    ]).status === 0;
  const links = [
    `link create pinned ${PINS}/pod_ingress ${privateLink} cgroup ${podCgroup}`,
    ...(hasTcx
      ? [`link create pinned ${PINS}/to_pod ${PINS}/to_pod_link dev web0 tcx_egress`]
      : []),
  ];
  sandbox.sh(`$TSBPF batch file ${sandbox.file("links", links.join("\n"))}
    ${pods.db.enter} $TSBPF link create pinned ${PINS}/first_stage ${PINS}/xdp_link dev eth0 xdp
    ${hasTcx ? "" : classic("", "web0", "egress", "to_pod") + classic(pods.batch.enter, "eth0", "egress", "from_batch")}`);

  const pinnedIds = (noun) =>
    sandbox
      .bpftoolJson(`-f ${noun} show`)
      .flatMap(({ id, pinned = [] }) =>
        pinned
          .filter((path) => path.startsWith(`${PINS}/`))
          .map((path) => [path.slice(PINS.length + 1), id]),
      );
  /** The id of each program and map, by its name. */
  const ids = Object.fromEntries(["prog", "map"].flatMap(pinnedIds));
  sandbox.sh(`cd ${PINS}; rm drop_8080 flows from_batch last_stage pod_egress pod_ingress`);
  const tcplife = tools ? await startTools(sandbox) : undefined;
  return { pods, ids, agent, tcplife, hasTcx, podCgroup, privateLink };
}

async function startTools(sandbox) {
  sandbox.sh(`ip link add uplink0 type veth peer name uplink1
    LIBXDP_OBJECT_PATH=${TOOLS}/lib/x86_64-linux-gnu/bpf ${TOOLS}/sbin/xdp-filter load -f udp uplink0`);
  const output = sandbox.file("tcplife.out", "");
  const pid = await startProcess(sandbox, `stdbuf -oL ${TOOLS}/sbin/tcplife > ${output}`);
  // It prints its heading once it is attached.
  await until(() => readFileSync(output, "utf8"));
  return pid;
}

/** Whether a UDP packet from the node reaches this port of a pod. */
export function reaches(sandbox, { enter, address }, port) {
  const undelivered = () => sandbox.sh(`${enter} awk '/^Udp: [0-9]/ { print $3 }' /proc/net/snmp`);
  const before = undelivered();
  sandbox.sh(`echo > /dev/udp/${address}/${port}; sleep 0.1`);
  return undelivered() !== before;
}
