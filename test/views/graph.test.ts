import { basename } from "node:path";
import { test } from "../machine/support";
import { BPFFS, expect, fixture } from "../support/harness";
import { loadFixture, pinned, tsbpfAll, veth } from "../support/network";
import { AWKWARD, AWKWARD_SHOWN, drawnText, edgeTexts, holdAwkwardly } from "./support";

/** In the graph of the whole machine, what runs these programs and their links. */
function attachments(sandbox, ids) {
  const { nodes, edges } = sandbox.json("graph");
  const own = new Set(ids.map((id) => `program:${id}`));
  for (const { from, to } of edges) if (own.has(to) && from.startsWith("link:")) own.add(from);
  return edgeTexts({ nodes, edges: edges.filter((it) => it.kind === "runs" && own.has(it.to)) });
}

test("graph PROG follows tail calls and maps of maps, and leaves the rest out", ({ sandbox }) => {
  const idOf = loadFixture(sandbox, "load/nested");
  loadFixture(sandbox, "basic", "other");
  sandbox.sh(`cd ${BPFFS}; rm first second by_index by_hash finish`);
  sandbox.ok(`link create ${pinned("start")} ${BPFFS}/link dev lo xdp`);

  const graph = sandbox.json(`graph ${pinned("start")}`);
  // Any process that lists BPF objects holds each of them for a moment.
  graph.edges = graph.edges.filter(({ kind }) => kind !== "holds");
  expect(edgeTexts(graph).sort()).toEqual(
    [
      "xdp lo -runs-> xdp link",
      "xdp link -runs-> start",
      ...["by_index", "by_hash", "jumps"].map((map) => `start -uses-> ${map}`),
      "by_index -contains 0-> first",
      "by_index -contains 3-> second",
      "by_hash -contains 2-> second",
      "jumps -tail_call 2-> finish",
      "finish -uses-> second",
      `${BPFFS}/start -pins-> start`,
      `${BPFFS}/jumps -pins-> jumps`,
      `${BPFFS}/link -pins-> xdp link`,
    ].sort(),
  );
  const id = idOf("start");
  const used = graph.edges.filter(({ from }) => from === `program:${id}`).map(({ to }) => to);
  expect(used).toEqual(sandbox.bpftoolJson(`prog show id ${id}`).map_ids.map((it) => `map:${it}`));

  const called = graph.nodes.find(({ name }) => name === "finish").id;
  const lines = sandbox.ok(`--ndjson graph id ${called}`).trim().split("\n").map(JSON.parse);
  const names = lines.flatMap(({ name }) => name ?? []);
  expect(names.sort()).toEqual(["finish", "jumps", "second", "start"]);
  expect(lines).toContainEqual({ key: "hook:xdp:lo", kind: "hook", type: "xdp", target: "lo" });
});

test("graph shows each attachment once, with a link or without", ({ sandbox }) => {
  const idOf = loadFixture(sandbox, "hooks");
  const cgroup = sandbox.cgroup("web");
  veth(sandbox, "a");
  tsbpfAll(
    sandbox,
    `cgroup attach ${cgroup} ingress ${pinned("ingress")} multi`,
    `link create ${pinned("egress")} ${BPFFS}/l1 cgroup ${cgroup}`,
    `net attach xdp ${pinned("xdp_pass")} dev a0`,
    `link create ${pinned("tc_egress")} ${BPFFS}/l2 dev a0 tcx_egress`,
    `net attach tcx_ingress ${pinned("tc_plain")} dev a1`,
    `prog attach ${pinned("verdict")} stream_verdict ${pinned("sockets")}`,
    `link create ${pinned("message")} ${BPFFS}/l3 map ${pinned("sockets")}`,
    `link create ${pinned("dissector")} ${BPFFS}/l4 netns`,
    `link create ${pinned("tasks")} ${BPFFS}/l5`,
  );
  sandbox.sh(`tc qdisc add dev lo ingress
    tc filter add dev lo ingress bpf object-pinned ${BPFFS}/tc_plain`);
  const names = "ingress egress xdp_pass tc_egress tc_plain verdict message dissector tasks";
  const netns = sandbox.sh("stat -Lc %i /proc/self/ns/net").trim();
  const path = new RegExp(`/\\S*${basename(sandbox.directory)}`);
  const found = attachments(sandbox, names.split(" ").map(idOf)).map((it) => it.replace(path, ""));
  const linked = (hook, link, program) => [
    `${hook}-> ${link} link`,
    `${link} link -runs-> ${program}`,
  ];
  expect(found.sort()).toEqual(
    [
      "cgroup_inet_ingress /web -runs-> ingress",
      ...linked("cgroup_inet_egress /web -runs", "cgroup", "egress"),
      "xdp a0 -runs-> xdp_pass",
      ...linked("tcx_egress a0 -runs", "tcx", "tc_egress"),
      "tcx_ingress a1 -runs-> tc_plain",
      "tc ingress lo -runs-> tc_plain",
      "sockets -runs sk_skb_stream_verdict-> verdict",
      ...linked("sockets -runs sk_msg_verdict", "sockmap", "message"),
      ...linked(`flow_dissector netns ${netns} -runs`, "netns", "dissector"),
      ...linked("iter task -runs", "iter", "tasks"),
    ].sort(),
  );
});

test("a device of another namespace is not taken for the local one with its index", ({
  sandbox,
}) => {
  loadFixture(sandbox, "basic");
  sandbox.ok(`link create ${pinned("drop")} ${BPFFS}/link dev lo xdp`);
  const graphFrom = (...flags) => {
    const argv = [
      "unshare",
      "--net",
      ...flags,
      ...sandbox.tsbpfCommand,
      "-j",
      "graph",
      "pinned",
      `${BPFFS}/drop`,
    ];
    return edgeTexts(JSON.parse(sandbox.run(argv).stdout));
  };
  expect(graphFrom()).toContain("xdp lo in netns pid 1 -runs-> xdp link");
  // With no process of that namespace in sight, only the number is known.
  expect(graphFrom("--pid", "--fork", "--mount-proc")).toContain(
    "xdp device 1 of a namespace that is not known -runs-> xdp link",
  );
});

test("pin paths and process names stay text in the picture, the table and JSON", async ({
  sandbox,
}) => {
  const pins = [`${BPFFS}/${AWKWARD}`, `${BPFFS}/&lt;\\`];
  sandbox.bpftoolOk(["prog", "load", fixture("basic"), pins[0]]);
  sandbox.bpftoolOk(["prog", "pin", "pinned", pins[0], pins[1]]);
  await holdAwkwardly(sandbox, [pins[0]]);
  const [{ pid }] = sandbox.json(["prog", "show", "pinned", pins[0]]).pids;
  const args = ["graph", "pinned", pins[0]];

  expect(drawnText(sandbox.ok(args))).toEqual(
    expect.arrayContaining([
      "count_packets_by_length",
      "counts",
      `${BPFFS}/${AWKWARD_SHOWN}`,
      pins[1],
      expect.stringContaining(`${AWKWARD_SHOWN} (pid ${pid})`),
    ]),
  );
  const table = sandbox.ok(["--table", ...args]);
  expect(table).toContain(`process:${pid} ${AWKWARD_SHOWN}`);
  expect(table).not.toContain("\x1b");
  expect(edgeTexts(sandbox.json(args))).toEqual(
    expect.arrayContaining([
      `${pins[0]} -pins-> count_packets_by_length`,
      `${AWKWARD} -holds-> count_packets_by_length`,
    ]),
  );
});

test("the views refuse bad words before they touch the kernel", ({ sandbox }) => {
  const refusals = {
    "top interval 0": "can't parse 0 as an interval of 0.01 seconds or more",
    "top sort size": "can't sort by 'size'; the keys are cpu, rate, time, total, id, name, type",
    "monitor count many": "can't parse many as count",
    "metrics all": "expected 'file', 'entries' or 'map', got: 'all'?",
    "graph id 1 more": "what is 'more'?",
  };
  for (const [line, message] of Object.entries(refusals)) {
    expect(sandbox.tsbpf(line)).toMatchObject({ status: 255, stderr: `Error: ${message}\n` });
  }
});
