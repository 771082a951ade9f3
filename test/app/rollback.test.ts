import { compileSource } from "../support/fixtures";
import { expect, test } from "../support/harness";
import { veth } from "../support/network";
import { DIR, idOf, listing, pinnedIds } from "./support";
import { map, run, tools } from "./tools";

function versions(sandbox) {
  return [1, 2].map((version) =>
    compileSource(
      sandbox,
      `v${version}`,
      `const volatile int port; int level; struct v { int a${version === 2 ? ", b" : ""}; };
      ${map("m", "HASH", 4, "int", "struct v")}
      SEC("tc") int p(void *c) { return ${version}000 + port + level; }`,
    ),
  );
}

test("set and resize are remembered until unset, and the plan shows a constant that changes", ({
  sandbox,
}) => {
  const [first, second] = versions(sandbox);
  const state = () => [
    run(sandbox),
    sandbox.bpftoolJson(`map show pinned ${DIR}/maps/m`).max_entries,
  ];
  sandbox.ok(`app apply ${first} ${DIR} set port=53 resize m 9`);
  expect(sandbox.ok(`app apply ${first} ${DIR}`)).toContain("nothing changed");
  sandbox.ok(`app apply ${second} ${DIR}`);
  expect(state()).toEqual([2053, 9]);
  expect(sandbox.json(`app show ${DIR}`).settings).toEqual(["set port=53", "resize m 9"]);
  const without = compileSource(sandbox, "v3", "int level;");
  expect(sandbox.tsbpf(`app apply ${without} ${DIR}`).stderr).toContain("'unset port' forgets it");
  expect(sandbox.ok(`app apply ${second} ${DIR} unset port unset m`)).toContain(
    "port goes from 53 to 0",
  );
  expect(state()).toEqual([2000, 4]);
});

test("a rollback needs no file, and brings back settings and attachments with the present state", ({
  sandbox,
}) => {
  const { put, dump } = tools(sandbox);
  const [first, second] = versions(sandbox);
  veth(sandbox, "a");
  const places = () => {
    const { attachments, filters } = sandbox.json(`app show ${DIR}`);
    return [...attachments, ...filters].map(({ target }) => target);
  };
  sandbox.ok(`app apply ${first} ${DIR} set port=1 set level=10 attach p dev a0 tcx_ingress`);
  expect(sandbox.tsbpf(`app rollback ${DIR}`).stderr).toContain("has no previous version");
  sandbox.ok(`app apply ${second} ${DIR} set port=2 set level=20 attach p dev a1 tc_egress prio 7`);
  sandbox.sh(`rm ${first} ${second}`);
  put("m", 1, 5, 6);
  expect(sandbox.ok(`app show ${DIR}`)).toMatch(
    /object v2 .*\nprevious: {2}object v1 .* set port=1/s,
  );

  const before = pinnedIds(sandbox);
  expect(sandbox.tsbpf(`app rollback ${DIR}`).stderr).toContain("'discard m.b' allows it");
  expect(sandbox.ok(`app rollback ${DIR} discard m.b dry_run`)).toContain("this would roll back");
  expect(pinnedIds(sandbox)).toEqual(before);
  sandbox.ok(`app rollback ${DIR} discard m.b`);
  expect([run(sandbox), dump("m"), places()]).toEqual([
    1011,
    { 1: { a: 5 } },
    [expect.stringContaining("a0")],
  ]);
  expect(sandbox.sh("tc filter show dev a1 egress")).toBe("");
  sandbox.ok(`app rollback ${DIR}`);
  expect([run(sandbox), places()]).toEqual([2022, ["dev a1 tc_egress prio 7"]]);
  expect(listing(sandbox, "tsbpf-objects")).toHaveLength(2);
});

test("filters are not left in another order than their words give", ({ sandbox }) => {
  const object = compileSource(
    sandbox,
    "o",
    ["a", "b"].map((it) => `SEC("tc") int ${it}(void *c) { return 0; }`).join(""),
  );
  const apply = (...names) =>
    sandbox.tsbpf(
      `app apply ${object} ${DIR} ${names.map((it) => `attach ${it} dev lo tc_ingress`).join(" ")}`,
    );
  expect(apply("a", "b").status).toBe(0);
  expect(apply("b", "a").stderr).toContain("it runs before b, and the words put it after");
});

test("a tc filter is replaced in its place, mended and removed, and another's is never touched", ({
  sandbox,
}) => {
  const [first, second] = versions(sandbox);
  veth(sandbox, "a");
  const filters = () =>
    JSON.parse(sandbox.sh("tc -j filter show dev a0 ingress")).flatMap(({ pref, options }) =>
      options ? [[pref, options.prog.id]] : [],
    );
  sandbox.sh(`$BPFTOOL prog load ${first} ${DIR}-other; tc qdisc add dev a0 clsact
    tc filter add dev a0 ingress prio 5 bpf da pinned ${DIR}-other`);
  const [other] = filters();
  expect(
    sandbox.tsbpf(`app apply ${first} ${DIR} attach p dev a0 tc_ingress prio 5`).stderr,
  ).toContain("another filter has the priority 5");
  for (const object of [first, second]) {
    sandbox.ok(`app apply ${object} ${DIR} attach p dev a0 tc_ingress`);
    expect(filters()).toEqual([other, [6, idOf(sandbox, "progs/p")]]);
  }
  sandbox.sh("tc filter del dev a0 ingress prio 6");
  expect(sandbox.json(`app show ${DIR}`).problems).toEqual([
    "the filter of p on dev a0 tc_ingress prio 6 is gone",
  ]);
  sandbox.ok(`app apply ${second} ${DIR}`);
  expect(filters()).toHaveLength(2);
  expect(sandbox.tsbpf(`app remove ${DIR}`)).toMatchObject({ status: 0, stderr: "" });
  expect(filters()).toEqual([other]);
});

test("links and filters follow a renamed device through an upgrade and a rollback", ({
  sandbox,
}) => {
  const [first, second] = versions(sandbox);
  veth(sandbox, "a");
  sandbox.ok(
    `app apply ${first} ${DIR} attach p dev a0 tcx_ingress attach p dev a0 tc_egress prio 7`,
  );
  sandbox.sh("ip link set a0 down; ip link set a0 name b0; ip link add a0 type veth peer name c0");
  expect(sandbox.json(`app show ${DIR}`).filters[0].target).toBe("dev b0 tc_egress prio 7");
  for (const line of [`app apply ${second} ${DIR}`, `app rollback ${DIR} discard b`]) {
    expect(sandbox.ok(line)).not.toMatch(/dev a0 tc_|attach|detach/);
    const { tc } = sandbox.bpftoolJson("net show")[0];
    const id = idOf(sandbox, "progs/p");
    expect(tc.map((it) => `${it.devname} ${it.prog_id ?? it.id}`)).toEqual([
      `b0 ${id}`,
      `b0 ${id}`,
    ]);
  }
});
