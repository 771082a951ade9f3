import { BPFFS, compare, expect, fixture, test, until } from "../support/harness";
import {
  batch,
  installTraced,
  linksOfProgram,
  loadCommand,
  observed,
  pinnedLink,
  runTraced,
  TRACED,
} from "./tracing";

const P = `${BPFFS}/p`;
const LINK = `${BPFFS}/link`;
const create = (program, target, path = LINK) =>
  `link create pinned ${P}/${program} ${path} ${target}`;

function loadHooks(sandbox) {
  sandbox.bpftoolOk(loadCommand("hooks"));
  sandbox.sh("ip link add v0 type veth peer name v1");
}

test("link create uses the hook that the program was loaded for, unless one is named", ({
  sandbox,
}) => {
  loadHooks(sandbox);
  const cgroup = sandbox.cgroup();
  const cases = [
    ["ingress", `cgroup ${cgroup}`, "cgroup_inet_ingress"],
    ["egress", `cgroup ${cgroup}`, "cgroup_inet_egress"],
    ["ingress", `cgroup ${cgroup} egress preorder`, "cgroup_inet_egress"],
    ["connect6", `cgroup ${cgroup}`, "cgroup_inet6_connect"],
    ["sysctl", `cgroup ${cgroup}`, "cgroup_sysctl"],
    ["tc_plain", "dev v0", "tcx_ingress"],
    ["tc_egress", "dev v0", "tcx_egress"],
    ["tc_plain", "dev v0 tcx_egress prepend", "tcx_egress"],
    ["verdict", `map pinned ${BPFFS}/m/sockets`, "sk_skb_stream_verdict"],
  ];
  batch(sandbox, ...cases.map(([program, target], i) => create(program, target, `${LINK}${i}`)));
  expect(cases.map((_, i) => pinnedLink(sandbox, `link${i}`).attach_type)).toEqual(
    cases.map(([, , type]) => type),
  );
  const [{ tc }] = sandbox.bpftoolJson("net show dev v0");
  const egress = tc.filter(({ kind }) => kind === "tcx/egress");
  expect(egress.map(({ name }) => name)).toEqual(["tc_plain", "tc_egress"]);
});

test("a refused link says why, and leaves no pin", ({ sandbox }) => {
  loadHooks(sandbox);
  const [parent, child] = [sandbox.cgroup("parent"), sandbox.cgroup("parent/child")];
  sandbox.bpftoolOk(`cgroup attach ${parent} egress pinned ${P}/egress`);
  batch(
    sandbox,
    create("xdp_pass", "dev v0", `${LINK}0`),
    create("tc_plain", "dev v0", `${LINK}1`),
  );
  const pins = sandbox.pins();
  for (const [program, target, reason] of [
    ["egress", `cgroup ${child}`, /^tsbpf: the ancestor .*parent has.*\nError: .*not permitted\n$/],
    ["egress", "cgroup /proc", /tsbpf: \/proc is not a directory of the cgroup v2 hierarchy/],
    [
      "xdp_other",
      "dev v0",
      /^tsbpf: v0 already has an XDP program.*\nError: can't attach to dev v0/,
    ],
    ["xdp_other", "dev lo xdpdrv", /the driver of lo does not support xdpdrv/],
    ["xdp_other", "dev nosuch", /no such device/],
    ["xdp_other", "dev v1 tcx_egress", /tcx_egress does not take a program of type xdp/],
    ["xdp_other", "kprobe vfs_read", /\(xdp_other\) has type xdp, whose target is dev\n/],
    ["xdp_other", "", /whose target is dev/],
    ["tc_plain", "dev v0", /already attached to v0 as tcx_ingress/],
    ["filter", "dev v0", /which no link can attach/],
    ["lookup", "netns /dev/null", /\/dev\/null is not a network namespace/],
    ["message", `map pinned ${BPFFS}/m/numbers`, /its type is array, not sockmap or sockhash/],
    ["cgroups", "", /this iterator needs a target/],
  ]) {
    const { status, stderr } = sandbox.tsbpf(create(program, target));
    expect({ status, stderr }).toEqual({ status: 255, stderr: expect.stringMatching(reason) });
  }
  const { stdout, stderr } = sandbox.tsbpf(`-j ${create("xdp_other", "dev v0")}`);
  expect([JSON.parse(stdout), stderr]).toEqual([
    { error: "can't attach to dev v0: Device or resource busy" },
    "tsbpf: v0 already has an XDP program, and a link replaces none\n",
  ]);
  expect(sandbox.pins()).toEqual(pins);
});

test.for([
  ["cgrou /x", "expected 'cgroup', 'dev',"],
  ["cgroup", "'cgroup' needs at least 1 arguments, 0 found"],
  ["dev lo xdp extra", "what is 'extra'?"],
  ["kprobe f+x", "can't parse f+x as FUNC[+OFFSET]"],
  ["kprobe f pid 1", "expected 'cookie', got: 'pid'?"],
  ["uprobe bash", "can't parse bash as FILE:SYMBOL[+OFFSET]"],
  ["uprobe bash:main pid 0", "can't parse 0 as PID"],
  ["usdt a:b", "can't parse a:b as FILE:PROVIDER:NAME"],
  ["tracepoint sched", "can't parse sched as CATEGORY/NAME"],
  ["cookie 18446744073709551616", "can't parse 18446744073709551616 as cookie"],
  ["netfilter ip ingress", "expected 'prerouting',"],
])("the target '%s' is refused before anything is opened", ([target, message], { sandbox }) => {
  const { status, stderr } = sandbox.tsbpf(create("absent", target));
  expect(status).toBe(255);
  expect(stderr).toContain(`Error: ${message}`);
});

test("a uprobe that cannot be placed says why", ({ sandbox }) => {
  installTraced(sandbox);
  sandbox.ok(loadCommand("uprobes", "only anywhere"));
  sandbox.sh(`mkfifo fifo; echo text > script; head -c 999 ${TRACED} > cut`);
  const own = `pid ${sandbox.pid}`;
  for (const [target, reason] of [
    [`uprobe ${TRACED}:getpgid`, "the file only imports getpgid"],
    [`uprobe libc.so.6:strlen ${own}`, "strlen is an indirect function"],
    [`uprobe libc.so.6:getpgid@GLIBC_9 ${own}`, "the file has no function getpgid@GLIBC_9"],
    ["uprobe libnone.so:f", "libnone.so is neither in LD_LIBRARY_PATH nor"],
    ["uprobe ./fifo:f", "./fifo is not a regular file"],
    ["uprobe ./script:f", "./script: not an ELF file"],
    ["uprobe ./cut:main", "./cut: the file is cut short"],
    [`uprobe ${TRACED}:step_*`, "no function step_*; a pattern needs a uprobe.multi"],
    [`uprobe ${TRACED}:0x7fffffff`, "the offset lies outside the file"],
    [`uprobe ${TRACED}:main pid 2147483647`, "there is no process 2147483647"],
    [`uretprobe ${TRACED}:main+4`, "a return probe takes no offset"],
    [`usdt ${TRACED}:shop:none`, "has no such USDT probe"],
  ]) {
    const { status, stderr } = sandbox.tsbpf(create("anywhere", target));
    expect({ status, stderr }).toEqual({ status: 255, stderr: expect.stringContaining(reason) });
  }
  expect(sandbox.pins()).not.toContain("link");
});

test("a uprobe finds its function in an uncompressed member of a zip archive", ({ sandbox }) => {
  installTraced(sandbox);
  sandbox.sh(`mkdir lib; cp ${TRACED} lib/traced; seq 1000 > first
    python3 -c 'import zipfile; z = zipfile.ZipFile("app.apk", "w"); z.write("first"); z.write("lib/traced"); z.close()'`);
  batch(
    sandbox,
    loadCommand("uprobes", "only anywhere"),
    create("anywhere", "uprobe ./app.apk!/lib/traced:step_add", `${LINK}0`),
    create("anywhere", `uprobe ${TRACED}:step_add`, `${LINK}1`),
  );
  const start = Number(sandbox.sh("grep -boa $'\\x7fELF' app.apk | cut -d: -f1"));
  expect(pinnedLink(sandbox, "link0").offset).toBe(start + pinnedLink(sandbox, "link1").offset);
});

test("a failed USDT attachment gives its specs back", ({ sandbox }) => {
  installTraced(sandbox);
  sandbox.ok(loadCommand("usdt", "only anywhere"));
  const specs = () => sandbox.bpftoolOk(`-j map dump pinned ${BPFFS}/m/__bpf_usdt_specs`);
  const before = specs();
  expect(sandbox.tsbpf(create("anywhere", `usdt ${TRACED}:shop:vector`)).stderr).toContain(
    "the probe's argument 8@%xmm0 is of an unsupported form",
  );
  const { status } = sandbox.tsbpf(
    create("anywhere", `usdt ${TRACED}:shop:request pid 2147483647`),
  );
  expect(status).toBe(255);
  expect(specs()).toBe(before);
});

test("a load that fails at its last pin leaves nothing attached", async ({ sandbox }) => {
  installTraced(sandbox);
  sandbox.sh(`mkdir ${P} ${P}/missing ${BPFFS}/m`);
  sandbox.bpftoolOk(`map create ${BPFFS}/seen type hash key 24 value 16 entries 64 name observed`);
  const pins = sandbox.pins();
  const load = `prog loadall ${fixture("uprobes")} ${P} map name observed pinned ${BPFFS}/seen`;
  const { status, stderr } = sandbox.tsbpf(`${load} autoattach`);
  expect([status, stderr]).toEqual([255, expect.stringMatching(/Error: failed to pin all/)]);
  expect(sandbox.pins()).toEqual(pins);
  const { id } = sandbox.bpftoolJson(`map show pinned ${BPFFS}/seen`);
  await until(() => !sandbox.bpftoolJson("prog").some(({ map_ids }) => map_ids?.includes(id)));
  runTraced(sandbox);
  expect(sandbox.bpftoolJson(`map dump pinned ${BPFFS}/seen`)).toEqual([]);
});

test("without CAP_PERFMON, a link is made if its hook is named", ({ sandbox }) => {
  loadHooks(sandbox);
  const run = (target) =>
    sandbox.run([
      ..."setpriv --bounding-set -all,+bpf,+net_admin".split(" "),
      ...sandbox.tsbpfCommand,
      ...create("egress", `cgroup ${sandbox.cgroup()}${target}`).split(" "),
    ]);
  expect(run("").stderr).toMatch(/must be named, .*CAP_PERFMON/);
  expect(run(" egress")).toMatchObject({ status: 0, stderr: "" });
});

test("a function whose name holds a star, as Go's methods do, is no pattern", ({ sandbox }) => {
  installTraced(sandbox);
  sandbox.sh(`objcopy --redefine-sym 'step_add=main.(*Counter).Add' ${TRACED}`);
  batch(
    sandbox,
    loadCommand("uprobes", "only anywhere"),
    create("anywhere", `uprobe ${TRACED}:main.(*Counter).Add`),
  );
  runTraced(sandbox);
  expect(observed(sandbox)).toEqual({ anywhere: [1, 0] });
});

test("link create attaches nothing if its path is taken", ({ sandbox }) => {
  loadHooks(sandbox);
  const { stderr } = sandbox.tsbpf(create("xdp_pass", "dev v0", `${P}/filter`));
  expect(stderr).toContain("already exists");
  const { id } = sandbox.bpftoolJson(`prog show pinned ${P}/xdp_pass`);
  expect(linksOfProgram(sandbox, id)).toEqual([]);
});

test("autoattach makes the links that bpftool makes", ({ sandbox }) => {
  installTraced(sandbox);
  sandbox.sh("[ -e /sys/kernel/tracing/events ] || mount -t tracefs tracefs /sys/kernel/tracing");
  const made = (run, directory) =>
    ["uprobes", "uprobes-multi", "tracepoints", "hooks"].flatMap((object) => {
      const path = `${directory}-${object}`;
      sandbox.sh(`mkdir ${BPFFS}/${path}`);
      run(`prog loadall ${fixture(object)} ${BPFFS}/${path} autoattach`);
      const names = sandbox.sh(`ls ${BPFFS}/${path}`).trim().split("\n");
      return names.map((name) => {
        const { id, prog_id, pids, ...link } = pinnedLink(sandbox, `${path}/${name}`);
        return { name, ...link };
      });
    });
  const expected = made((args) => sandbox.bpftoolOk(args), "theirs");
  expect(expected.filter(({ type }) => type).length).toBeGreaterThan(10);
  expect(made((args) => sandbox.ok(args), "ours")).toEqual(expected);
});

test("autoattach creates its directory even if the first program does not attach", ({
  sandbox,
}) => {
  sandbox.ok(loadCommand("hooks", "autoattach"));
  expect(sandbox.bpftoolJson(`prog show pinned ${P}/ingress`).name).toBe("ingress");
  expect(pinnedLink(sandbox, "p/maps").target_name).toBe("bpf_map");
});

test("prog load autoattach pins the first program's link", ({ sandbox }) => {
  installTraced(sandbox);
  expect(
    sandbox.json(`prog load ${fixture("uprobes")} ${LINK} pinmaps ${BPFFS}/m auto`),
  ).toBeNull();
  runTraced(sandbox);
  expect(observed(sandbox)).toEqual({ entry: [1, 20] });
});

test("link pin and link detach behave as in bpftool", ({ sandbox }) => {
  loadHooks(sandbox);
  batch(sandbox, create("xdp_pass", "dev v0"), create("maps", "", `${BPFFS}/iterator`));
  const { id } = pinnedLink(sandbox, "link");
  compare(sandbox, `-j link pin id ${id} ${BPFFS}/again`, { reset: `rm ${BPFFS}/again` });
  expect(pinnedLink(sandbox, "again").id).toBe(id);
  for (const args of [
    `link pin id ${id} ${LINK}`,
    `link pin id ${id}`,
    "link show id 2000000000",
    `link pin id 2000000000 ${BPFFS}/other`,
    "link show id x",
    "link show name x",
    "link show a b c",
    `link show pinned ${P}/filter`,
    "link detach",
    "link detach id",
    "link detach id x",
    "-j link detach id 2000000000",
    `link detach pinned ${P}/filter`,
    `link detach pinned ${BPFFS}/iterator`,
  ]) {
    compare(sandbox, args);
  }
  // bpftool leaves this message's line break unescaped.
  expect(JSON.parse(sandbox.tsbpf("-j link detach").stdout).error).toContain("link specifier");
  expect(sandbox.json(`link detach id ${id}`)).toBeNull();
  expect(sandbox.sh("ip link show v0")).not.toContain("xdp");
  compare(sandbox, `link detach pinned ${LINK}`);
});

test("showing one link succeeds, where bpftool's status depends on a stale errno", ({
  sandbox,
}) => {
  loadHooks(sandbox);
  sandbox.ok(create("xdp_pass", "dev v0"));
  for (const args of [`link show pinned ${LINK}`, `-p link show pinned ${LINK}`]) {
    expect(sandbox.ok(args)).toBe(sandbox.bpftool(args).stdout);
  }
  expect(sandbox.ok(`--table link show pinned ${LINK}`)).toMatch(
    /\d+ +xdp +\d+ +ifindex v0\(\d+\)/,
  );
});

test("a refused link update says why, and keeps the program", ({ sandbox }) => {
  loadHooks(sandbox);
  batch(
    sandbox,
    create("xdp_pass", "dev v0"),
    create("tc_plain", "dev v0", `${BPFFS}/detached`),
    `link detach pinned ${BPFFS}/detached`,
  );
  const before = pinnedLink(sandbox, "link");
  const update = (link, rest) =>
    sandbox.tsbpf(`link update pinned ${BPFFS}/${link} ${rest}`).stderr;
  expect(update("link", `pinned ${P}/egress`)).toMatch(/type xdp, and .*has type cgroup_skb/);
  expect(update("detached", `pinned ${P}/tc_egress`)).toContain("tsbpf: the link is detached");
  expect(update("link", `pinned ${P}/xdp_other expect`)).toContain("'expect' needs at least 2");
  expect(pinnedLink(sandbox, "link")).toEqual(before);
});

test("iter pin fails as bpftool does", ({ sandbox }) => {
  sandbox.file("text.o", "not an object, but long enough to be read as one\n".repeat(9));
  for (const args of [
    "iter pin x",
    `iter pin absent.o ${LINK}`,
    `-j iter pin text.o ${LINK}`,
    `iter pin ${fixture("basic")} ${LINK}`,
    `iter pin ${fixture("basic")} ${LINK} map id 2000000000`,
  ]) {
    compare(sandbox, args);
  }
  expect(sandbox.pins()).toEqual([]);
});

test("perf show fails without privilege, where it would else list nothing", ({ sandbox }) => {
  const run = (command) =>
    sandbox.run(["setpriv", "--bounding-set", "-all", ...command, "-j", "perf"]);
  const { status, stdout } = run([sandbox.env.BPFTOOL]);
  expect(run(sandbox.tsbpfCommand)).toMatchObject({ status, stdout, stderr: "" });
  expect(status).toBe(255);
});
