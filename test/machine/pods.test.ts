// kernels: 6.12

import { readFileSync } from "node:fs";
import { afterAll, beforeAll } from "vitest";
import { planUnload, readMachine } from "../../src/machine";
import { BPFFS, example, expect, fixture, test } from "../support/harness";
import { ROOT } from "../support/paths";
import { buildPods, POD_UID, reaches } from "../support/pods";
import { Sandbox } from "../support/sandbox";
import { edgeTexts } from "../views/support";
import { answers as answersIn, chainTexts } from "./support";

// One node serves every test, in this order, since building it is most of the cost.
let sandbox;
let node;
beforeAll(async () => {
  sandbox = await Sandbox.open();
  node = await buildPods(sandbox, { tools: true });
  sandbox.bpftoolOk(`struct_ops register ${example("congestion")}`);
});
afterAll(async () => {
  sandbox.bpftool("struct_ops unregister name fixed_window");
  await sandbox.close();
});

const answers = (...lines) => answersIn(sandbox, ...lines);

test("a healthy node gets no warning, and every program on it has a holder", () => {
  const { ids, pods, tcplife } = node;
  const [findings, networks, graph, why, [usage], links, structOps] = answers(
    "doctor",
    "net show netns all",
    "graph",
    `map why id ${ids.flows}`,
    "top maps interval 0.01 count 1",
    "link show",
    "struct_ops show",
    "snapshot file healthy.tar",
  );
  expect(findings.filter(({ severity }) => severity !== "info")).toEqual([]);
  expect(networks.find(({ netns }) => netns.name === "web").tc).toMatchObject([
    { id: ids.drop_8080 },
  ]);
  expect(networks.find(({ netns }) => netns.fd === 7).tc).toHaveLength(1);
  expect(chainTexts(why)).toEqual([
    expect.stringContaining(`eth0 in netns web [sleep(${pods.web.pid}), pod ${POD_UID}`),
  ]);

  const held = new Set(graph.edges.map(({ to }) => to));
  const programs = graph.nodes.filter(
    ({ kind, name }) => kind === "program" && !name.startsWith("tsbpf_"),
  );
  expect(programs.filter(({ key }) => !held.has(key))).toEqual([]);
  expect(edgeTexts(graph)).toEqual(
    expect.arrayContaining([
      "xdp uplink0 -runs-> xdp_dispatcher",
      "xdp_dispatcher -runs freplace xdp_dispatcher-> tracing link",
      "tracepoint inet_sock_set_state -runs-> perf_event link",
      `xdp eth0 in netns pid ${pods.db.pid} -runs-> xdp link`,
    ]),
  );
  expect(graph.nodes).toContainEqual(expect.objectContaining({ kind: "process", pid: tcplife }));
  expect(usage.owners.map(({ owner }) => owner)).toEqual(
    expect.arrayContaining([`pod ${POD_UID}`, "process tcplife", `pins in ${BPFFS}/xdp-filter`]),
  );

  expect(sandbox.json("--from healthy.tar graph")).toEqual(graph);
  expect(sandbox.json("--from healthy.tar link show")).toEqual(links);
  expect(sandbox.json("--from healthy.tar struct_ops show")).toEqual(structOps);
  expect(structOps).toMatchObject([{ name: "fixed_window" }]);
});

test("a debug pod with the mounts and the capabilities of docs/kubernetes.md sees what the node does", () => {
  const page = readFileSync(`${ROOT}/docs/kubernetes.md`, "utf8");
  const capabilities = page
    .match(/(?<=^\| .*`)[A-Z_]+(?=`.* \| .* \|$)/gm)
    .map((it) => `+${it.toLowerCase()}`);
  const questions = sandbox.file("questions", "net show netns all\ngraph\ncgroup tree\nprog show");
  const [, recipe] = /^```sh\n(.*?)tsbpf net show netns all\n```/ms.exec(page);
  const ask = `$TSBPF -j -f batch file ${questions}`;
  const pod = sandbox.file(
    "pod",
    `mkdir -p /host; mount --rbind / /host; umount -l /sys; mount -t sysfs sysfs /sys; mount -t tmpfs tmpfs /run/netns
    exec setpriv --bounding-set=-all,${capabilities} bash -e ${sandbox.file("recipe", recipe + ask)}`,
  );
  const scope = sandbox.cgroup("debugger.scope");
  const facts = (text) => {
    const [networks, graph, cgroups, programs] = JSON.parse(text).map(({ output }) => output);
    const edges = edgeTexts(graph);
    return {
      networks,
      cgroups,
      edges: edges.sort(),
      programs: programs.map(({ name, pinned }) => [name, pinned]),
    };
  };
  const inPod = sandbox.sh(
    `echo 0 > ${scope}/cgroup.procs; unshare --mount --cgroup bash -e ${pod}`,
  );
  expect(capabilities).toHaveLength(7);
  expect(facts(inPod)).toEqual(facts(sandbox.sh(ask)));
}, 600_000);

test("unload leaves alone what a process or another program needs", () => {
  const machine = readMachine();
  const obstacles = (name) =>
    planUnload(machine, machine.programs.find((it) => it.name === name).id).obstacles.join("\n");
  expect(obstacles("xdp_dispatcher")).toMatch(
    /^libxdp keeps it on xdp uplink0.* unload uplink0 --all$/,
  );
  expect(obstacles("inet_sock_set_state")).toContain(`process tcplife(${node.tcplife})`);
  expect(obstacles("fixed_ssthresh")).toContain("goes with all of that: struct_ops unregister id");
});

test("recursion misses and intrusive helpers are found, and diff tells what went", () => {
  sandbox.sh(`$BPFTOOL prog loadall ${fixture("intrusive")} ${BPFFS}/intrusive
    $BPFTOOL prog loadall ${fixture("recursive")} ${BPFFS}/recursive autoattach
    $BPFTOOL map delete name deleted key 0 0 0 0 || true`);
  const canOverride =
    sandbox.bpftool(`prog load ${fixture("overriding")} ${BPFFS}/overriding`).status === 0;
  const checks = ["recursion_misses", "intrusive_helper"];
  const findings = answers("doctor")[0].filter(({ check }) => checks.includes(check));
  expect(
    findings.map(({ severity, problem }) => `${severity} ${problem.replace(/ \d+/g, "")}`).sort(),
  ).toEqual([
    expect.stringMatching(/^warning prog on_delete has missed runs?$/),
    ...(canOverride ? ["warning prog overrides calls bpf_override_return"] : []),
    "warning prog signals calls bpf_send_signal",
    "warning prog writes_memory calls bpf_probe_write_user",
  ]);

  // Only a person can say that these are unwanted.
  expect(findings.filter(({ remedy }) => remedy)).toEqual([]);
  const unloads = findings.map(({ id }) => `prog unload id ${id}`);
  const after = answers(...unloads, `prog unload id ${node.ids.drop_8080}`, "doctor").at(-1);
  expect(after.filter(({ severity }) => severity !== "info")).toEqual([]);
  expect(reaches(sandbox, node.pods.web, 8080)).toBe(true);
  const { stdout, status } = sandbox.tsbpf("diff healthy.tar");
  expect(status).toBe(1);
  expect(stdout).toContain(
    `removed   prog ${node.ids.drop_8080} drop_8080: sched_cls, on tc clsact/ingress eth0 in netns web\n`,
  );
});
