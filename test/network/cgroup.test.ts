import { mkdirSync } from "node:fs";
import { BPFFS, compare, compareAllFormats, expect, test } from "../support/harness";
import { loadFixture, pinned, reasons, tsbpfAll } from "../support/network";

const ALIASES = `ingress egress sock_create sock_release sock_ops device bind4 bind6 post_bind4
  post_bind6 connect4 connect6 getpeername4 getpeername6 getsockname4 getsockname6 sendmsg4 sendmsg6
  recvmsg4 recvmsg6 sysctl getsockopt setsockopt`.split(/\s+/);
const UNIX_TYPES = ["connect", "sendmsg", "recvmsg", "getpeername", "getsockname"].map(
  (it) => `cgroup_unix_${it}`,
);
const LONG = "egress_with_a_name_longer_than_the_column";

const attach = (cgroup, type, program = type, flags = "") =>
  `cgroup attach ${cgroup} ${type} ${pinned(program)} ${flags}`;

test("every attach type attaches by its old name and detaches by its new one", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  loadFixture(sandbox, "network-recent");
  const [ours, theirs] = [sandbox.cgroup("ours"), sandbox.cgroup("theirs")];
  const types = [...ALIASES, ...UNIX_TYPES];
  tsbpfAll(sandbox, ...types.map((type) => attach(ours, type)));
  for (const type of types) sandbox.bpftoolOk(attach(theirs, type));

  const attached = sandbox.bpftoolJson(`cgroup show ${ours}`);
  expect(attached).toHaveLength(28);
  expect(attached).toEqual(sandbox.bpftoolJson(`cgroup show ${theirs}`));
  compareAllFormats(sandbox, `cgroup show ${ours}`);

  tsbpfAll(sandbox, ...attached.map((it) => `cgroup detach ${ours} ${it.attach_type} id ${it.id}`));
  expect(compare(sandbox, `cgroup list ${ours}`).stdout).toBe("");
  expect(sandbox.ok(`-j cgroup show ${ours}`), "where bpftool prints no JSON").toBe("[]\n");
});

function populate(sandbox) {
  loadFixture(sandbox, "network-hooks");
  const root = sandbox.cgroup();
  for (let i = 0; i < 30; i++) sandbox.cgroup(`branch${i % 4}/leaf${i}`);
  for (const line of [
    attach(root, "egress", "egress", "multi"),
    attach(root, "device", "device", "override"),
    attach(`${root}/branch1`, "egress", LONG, "multi"),
    attach(`${root}/branch1/leaf5`, "device"),
    ...[0, 1, 2, 3].map((i) => attach(`${root}/branch${i}/leaf${20 + i}`, "sysctl")),
  ]) {
    sandbox.bpftoolOk(line);
  }
  return root;
}

test("show and tree print what bpftool does, attached and effective", ({ sandbox }) => {
  const root = populate(sandbox);
  compareAllFormats(sandbox, `cgroup show ${root}/branch1/leaf5 effective`);
  const [, json] = compareAllFormats(sandbox, `cgroup tree ${root}`);
  expect(JSON.parse(json.stdout)).toHaveLength(7);
  compareAllFormats(sandbox, `cgroup tree ${root}// e`);

  const own = (stdout) => JSON.parse(stdout).filter(({ cgroup }) => cgroup.startsWith(root));
  // bpftool is not asked for the whole machine, since it fails when any cgroup vanishes meanwhile.
  expect(own(sandbox.ok("-j cgroup tree"))).toEqual(JSON.parse(json.stdout));
  expect(own(sandbox.ok("-j cgroup tree effective")), "which bpftool takes for a path").toEqual(
    sandbox.bpftoolJson(`cgroup tree ${root} effective`),
  );

  const lines = sandbox.ok(`--ndjson cgroup tree ${root}`).trim().split("\n");
  expect(lines.map((line) => JSON.parse(line))).toEqual(JSON.parse(json.stdout));
  const table = sandbox.ok(`--table cgroup tree ${root}`).split("\n");
  expect(table[2].split(/ +/)).toEqual([
    root,
    expect.any(String),
    "cgroup_device",
    "override",
    "device",
  ]);
});

test("tree copes with odd names, a deep tree, 64 fds and cgroups that vanish", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  const root = sandbox.cgroup();
  const deep = sandbox.cgroup(Array(100).fill("d").join("/"));
  const odd = sandbox.cgroup('a"\x1b[2J');
  mkdirSync(Buffer.concat([Buffer.from(`${root}/`), Buffer.of(0xff)]));
  sandbox.sh(`for it in ${deep} ${root}/a* ${root}/$'\\xff'; do
    "$BPFTOOL" cgroup attach "$it" egress ${pinned("egress")}; done`);
  const churn = `
import os
names = [f"${root}/churn{i // 2}" + "/child" * (i % 2) for i in range(40)]
while True:
    for name in names: os.mkdir(name)
    for name in reversed(names): os.rmdir(name)`;
  sandbox.spawn(["python3", "-c", churn]);

  sandbox.file("commands", `cgroup tree ${root}\n`.repeat(40));
  const runs = JSON.parse(sandbox.sh('ulimit -n 64; "$TSBPF" -j batch file commands'));
  expect(runs).toHaveLength(40);
  for (const { output } of runs) {
    expect(output.map(({ cgroup }) => cgroup).sort()).toEqual([odd, deep, `${root}/\ufffd`]);
  }
  expect(sandbox.ok(`cgroup tree ${root}`)).toContain(`${root}/a"\\x1b[2J\n`);
});

test("mistakes get bpftool's error and status", ({ sandbox }) => {
  const cgroup = sandbox.cgroup();
  loadFixture(sandbox, "network-hooks");
  for (const line of [
    "cgroup",
    "-j cgroup show nowhere",
    "cgroup show .",
    `cgroup show ${cgroup} eff eff`,
    `cgroup tree ${cgroup} more`,
    "cgroup tree nowhere",
    "-j cgroup tree .",
    `cgroup attach ${cgroup} egress id`,
    attach(cgroup, "cgroup_inet_e", "egress"),
    attach(cgroup, "egress", "egress", "pre"),
    `-j ${attach(cgroup, "bind4", "egress")}`,
    `cgroup detach ${cgroup} egress ${pinned("egress")}`,
  ]) {
    expect(compare(sandbox, line).status, line).toBe(255);
  }
  compare(sandbox, `-j ${attach(cgroup, "e", "egress", "o")}`);

  sandbox.sh("mkfifo fifo");
  expect(reasons(sandbox.tsbpf("cgroup show fifo")), "where bpftool hangs").toMatch(/cgroup v2/);
});

test("each refusal comes with its reason, and changes nothing", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  const cgroup = sandbox.cgroup();
  tsbpfAll(
    sandbox,
    attach(cgroup, "egress", "egress", "multi"),
    `link create ${pinned("sysctl")} ${BPFFS}/link cgroup ${cgroup} sysctl`,
  );
  const before = sandbox.bpftoolOk(`cgroup show ${cgroup}`);
  for (const [line, reason] of [
    [attach(".", "egress"), /^\. is not a directory of the cgroup v2 hierarchy$/],
    [attach(cgroup, "xdp", "xdp_a"), /^xdp is not an attach type of cgroups$/],
    [attach(cgroup, "device", "egress"), /takes a program of type cgroup_device, .* cgroup_skb$/],
    [attach(cgroup, "bind6", "bind4"), /loaded for another attach type than cgroup_inet6_bind$/],
    [attach(cgroup, "egress", LONG, `replace ${pinned("egress")}`), /^replace needs multi$/],
    [
      attach(cgroup, "egress", LONG, `multi replace ${pinned("ingress")}`),
      /\(ingress\) is not attached/,
    ],
    [`cgroup detach ${cgroup} sysctl ${pinned("sysctl")}`, /\(sysctl\) is attached .* by a link/],
  ]) {
    expect(reasons(sandbox.tsbpf(line)), line).toMatch(reason);
  }
  expect(sandbox.bpftoolOk(`cgroup show ${cgroup}`)).toBe(before);
});

test("explain gives run order, origins and what is overridden", ({ sandbox }) => {
  const id = loadFixture(sandbox, "network-hooks");
  const [top, middle, leaf] = ["a", "a/b", "a/b/c"].map((path) => sandbox.cgroup(path));
  tsbpfAll(
    sandbox,
    attach(top, "egress", "egress", "multi"),
    attach(middle, "egress", LONG, "override"),
    attach(leaf, "egress", "ingress"),
  );
  // Whatever the machine has attached above the sandbox runs here too.
  const own = (text) => text.replace(/^.* from (?!.*tsbpf-).*\n/gm, "");
  expect(own(sandbox.ok(`cgroup explain ${leaf} egress`))).toBe(`cgroup_inet_egress:
   1. id ${id("ingress")}  name ingress  from ${leaf}
   2. id ${id("egress")}  name egress  multi  from ${top}
   -  id ${id(LONG)}  name ${LONG}  override  from ${middle}  overridden by ${leaf}
`);
  const running = sandbox.json(`cgroup explain ${leaf}`).filter(({ order }) => order);
  expect(running.map((it) => it.id)).toEqual(
    sandbox.bpftoolJson(`cgroup show ${leaf} effective`).map((it) => it.id),
  );

  const below = sandbox.sh(`mkdir view; mount --bind ${middle} view
    "$TSBPF" -j cgroup explain view/c egress; umount view`);
  expect(JSON.parse(below)[1], "from above the mount").toMatchObject({
    name: "egress",
    cgroup: null,
  });
});

test("explain tells apart one program attached at two levels, one of them preorder", ({
  sandbox,
}) => {
  loadFixture(sandbox, "network-hooks");
  const [parent, child] = [sandbox.cgroup("a"), sandbox.cgroup("a/b")];
  tsbpfAll(
    sandbox,
    attach(parent, "egress", "egress", "multi preorder"),
    attach(child, "egress", "ingress", "multi"),
    attach(child, "egress", "egress", "multi"),
  );
  expect(sandbox.json(`cgroup explain ${child} egress`).slice(0, 3)).toMatchObject([
    { name: "egress", cgroup: parent },
    { name: "ingress", cgroup: child },
    { name: "egress", cgroup: child },
  ]);
});
