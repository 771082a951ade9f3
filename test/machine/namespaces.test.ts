import { workloadOf } from "../../src/host/process/workload";
import { BPFFS, expect } from "../support/harness";
import { loadFixture, ownNetfilter, pinned, veth } from "../support/network";
import { DB_CONTAINER, POD_UID, PRIVATE_BPFFS, startProcess, WEB_CONTAINER } from "../support/pods";
import { edgeTexts } from "../views/support";
import { test } from "./support";

test("net show netns finds a namespace by name, by process and by fd, and says whose it is", ({
  sandbox,
  node,
}) => {
  const { web, db, batch } = node.pods;
  const all = sandbox.json("net show netns all");
  expect(all.map(({ netns: { inode, ...rest } }) => rest)).toEqual([
    { own: true, process: expect.objectContaining({ pid: 1 }) },
    {
      own: false,
      name: "web",
      process: { pid: web.pid, comm: "sleep", pod: POD_UID, container: WEB_CONTAINER.slice(0, 12) },
    },
    ...[
      { own: false, process: { pid: db.pid, comm: "sleep", container: DB_CONTAINER.slice(0, 12) } },
      { own: false, fd: 7, process: { pid: batch.pid, comm: "sleep", unit: "runner.service" } },
    ].sort((a, b) => a.process.pid - b.process.pid),
  ]);

  const mask = ownNetfilter();
  for (const pod of [web, db, batch]) {
    const { netns, host_end, ...listed } = all.find((it) => it.netns.process.pid === pod.pid);
    const [{ netfilter, ...expected }] = JSON.parse(
      sandbox.sh(`${pod.enter} $BPFTOOL -j net show`),
    );
    expect(listed).toEqual(expected);
    const words = netns.name ?? (netns.fd ? netns.inode : `pid ${pod.pid}`);
    const [inside, hostEnd] = sandbox.ok(`net show netns ${words}`).split("host_end:\n");
    expect(host_end?.tc.map(({ devname }) => devname)).toEqual(pod === web ? ["web0"] : undefined);
    if (pod === web) expect(hostEnd).toMatch(new RegExp(`^web0.* to_pod.* \\[pod ${POD_UID}\\]\n`));
    expect(mask(inside)).toBe(mask(sandbox.sh(`${pod.enter} $BPFTOOL net show`)));
  }
  expect(sandbox.ok("net show netns all")).toContain(
    `netns web [sleep(${web.pid}), pod ${POD_UID}, container 3f2a9c41d07e]\n\ttc: eth0(2) clsact/ingress drop_8080`,
  );
  expect(sandbox.json("net show netns web dev lo")[0].tc).toEqual([]);
  expect(sandbox.tsbpf("net show netns none").stderr).toBe(
    "Error: can't read the network namespace: no network namespace is named 'none'\n",
  );
  expect(sandbox.tsbpf("net show netns pid 99999").stderr).toContain("pid 99999: No such process");
});

test("graph and cgroup explain reach into pods and other mount namespaces", ({ sandbox, node }) => {
  const { web, db } = node.pods;
  const graph = sandbox.json("graph");
  expect(edgeTexts(graph)).toEqual(
    expect.arrayContaining([
      "tc clsact/ingress eth0 in netns web -runs-> drop_8080",
      `xdp eth0 in netns pid ${db.pid} -runs-> xdp link`,
      `/proc/${node.agent}/root${PRIVATE_BPFFS}/ingress_link -pins-> cgroup link`,
    ]),
  );
  // The agent's mount namespace has this bpffs too.
  expect(graph.nodes.filter(({ path }) => path?.endsWith("/agent/stages"))).toHaveLength(1);

  const explained = sandbox.json(`cgroup explain pid ${web.pid}`);
  expect(explained).toEqual(sandbox.json(`cgroup explain ${web.cgroup}`));
  expect(explained.map(({ name }) => name)).toEqual(
    expect.arrayContaining(["pod_ingress", "pod_egress"]),
  );
  expect(sandbox.tsbpf("cgroup explain pid 99999").stderr).toBe(
    "Error: pid 99999: No such process\n",
  );
});

test("a namespace that cannot be entered is named, and those that end meanwhile are passed over", async ({
  sandbox,
}) => {
  sandbox.sh("mount -t tmpfs tmpfs /run; ip netns add locked");
  const weak = sandbox.run([
    "setpriv",
    "--bounding-set=-sys_admin",
    ...sandbox.tsbpfCommand,
    "net",
    "show",
    "netns",
    "all",
  ]);
  expect(weak.status).toBe(0);
  expect(weak.stdout).toMatch(/^netns .*\(this one\)/);
  expect(weak.stderr).toContain("tsbpf: not seen: netns locked: Operation not permitted\n");

  await startProcess(sandbox, "bash -c 'while :; do unshare --net --mount sleep 0.01; done'");
  const script = sandbox.file("commands", "net show netns all\n".repeat(100));
  const { status, stderr } = sandbox.tsbpf(["batch", "file", script]);
  expect({ status, complaints: [...new Set(stderr.trim().split("\n"))] }).toEqual({
    status: 0,
    complaints: ["tsbpf: not seen: processes outside this pid namespace"],
  });
});

test("a bpffs that cannot be read is named", ({ sandbox }) => {
  sandbox.sh(`mount -t tmpfs tmpfs /run; mkdir /run/covered; mount -t bpf bpf /run/covered
    mount -t tmpfs tmpfs /run/covered`);
  expect(sandbox.tsbpf("graph").stderr).toContain(
    "not seen: the bpffs at /run/covered: another mount hides it\n",
  );
});

test("link show names only the device that has the link", ({ sandbox }) => {
  loadFixture(sandbox, "hooks");
  veth(sandbox, "a");
  for (const [program, hook] of [
    ["xdp_pass", "xdp"],
    ["tc_egress", "tcx_egress"],
  ]) {
    sandbox.ok(`link create ${pinned(program)} ${BPFFS}/${hook}_link dev a0 ${hook}`);
    const show = `link show ${pinned(`${hook}_link`)}`;
    const { ifindex, devname } = sandbox.json(show);
    expect(devname).toBe("a0");
    const elsewhere = (command) =>
      sandbox.sh(`unshare --net sh -c 'ip link add b0 type veth peer name b1; ${command}'`);
    expect(elsewhere(`$BPFTOOL ${show} || true`)).toContain(`ifindex b0(${ifindex})`);
    expect(elsewhere(`$TSBPF ${show}`)).toContain(`ifindex ${ifindex}  `);
    expect(JSON.parse(elsewhere(`$TSBPF -j ${show}`))).not.toHaveProperty("devname");
  }
});

test("a cgroup's path shows the pod, container or unit under each runtime", () => {
  const [id, container, pod] = [WEB_CONTAINER, WEB_CONTAINER.slice(0, 12), POD_UID];
  const paths = {
    [`/kubepods/besteffort/pod${pod}/${id}`]: { pod, container },
    [`/kubepods.slice/kubepods-pod${pod.replaceAll("-", "_")}.slice/crio-${id}.scope`]: {
      pod,
      container,
    },
    [`/docker/${id}`]: { container },
    [`/machine.slice/libpod-${id}.scope/container`]: { container },
    "/lxc.payload.mail/system.slice/postfix.service": { container: "mail" },
    "/system.slice/systemd-udevd.service/udev": { unit: "systemd-udevd.service" },
    "/user.slice/user-0.slice/session-3.scope": { unit: "session-3.scope" },
    "/": {},
  };
  for (const [path, workload] of Object.entries(paths))
    expect(workloadOf(path), path).toEqual(workload);
});
