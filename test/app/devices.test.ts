import { compileSource } from "../support/fixtures";
import { expect, test } from "../support/harness";
import { veth } from "../support/network";
import { DIR, idOf, pinnedIds, withPin } from "./support";

function tools(sandbox) {
  veth(sandbox, "a");
  const objects = [1, 2].map((version) =>
    compileSource(
      sandbox,
      `v${version}`,
      `SEC("xdp") int x(void *ctx) { return ${version}; }
      ${[1, 2, 3].map((n) => `SEC("tc") int t${n}(void *ctx) { return -${version}; }`).join("\n")}`,
    ),
  );
  const apply = (version, words = "") => `app apply ${objects[version - 1]} ${DIR} ${words}`.trim();
  const show = () => sandbox.json(`app show ${DIR}`);
  return {
    apply,
    show,
    /** Applies, and checks that the same links run the pinned programs. Gives the recorded targets. */
    inPlace(version, words?) {
      const { attachments } = show();
      sandbox.ok(apply(version, words));
      const after = show().attachments;
      expect(after.map(({ id }) => id)).toEqual(attachments.map(({ id }) => id));
      for (const { name, program } of after) {
        const [{ prog_id }, { ifindex }] = withPin(sandbox, `links/${name}`, (it) => [
          it.info(),
          it.details(),
        ]);
        expect([prog_id, ifindex > 0]).toEqual([idOf(sandbox, `progs/${program}`), true]);
      }
      expect(sandbox.json(apply(version, words)).outcome).toBe("unchanged");
      return after.map(({ target }) => target);
    },
    order: () =>
      sandbox
        .bpftoolJson("net show dev a0")[0]
        .tc.map(({ name }) => name)
        .join(" "),
  };
}

test("a link goes on when its hook is named in another way", ({ sandbox }) => {
  const { apply, show, inPlace } = tools(sandbox);
  sandbox.ok(apply(1, "attach x dev a0 attach t1 dev a0"));
  expect(inPlace(1, "attach x dev a0 xdpdrv attach t1 dev a0 prepend")).toEqual([
    "dev a0 xdpdrv",
    "dev a0",
  ]);
  sandbox.sh("ip link property add dev a0 altname uplink");
  expect(inPlace(2, "attach x dev uplink attach t1 dev uplink")).toEqual([
    "dev uplink",
    "dev uplink",
  ]);
  inPlace(2, "attach x dev a0 attach t1 dev a0");

  sandbox.sh("ip link set a0 down; ip link set a0 name wan");
  expect(show().problems[0]).toBe("link x to dev a0: its device is no longer named a0, but wan");
  expect([inPlace(1), show().problems]).toEqual([["dev wan", "dev wan"], []]);
  sandbox.sh("ip link set wan name lan");
  expect(inPlace(2, "attach x dev lan attach t1 dev lan")).toEqual(["dev lan", "dev lan"]);

  sandbox.ok(`link create pinned ${DIR}/progs/x ${DIR}/links/mine dev a1`);
  expect(inPlace(1, "attach x dev lan attach t1 dev lan attach x dev a1")[2]).toBe("dev a1");
});

test("another XDP mode is refused up front, and the remedy works", ({ sandbox }) => {
  const { apply } = tools(sandbox);
  sandbox.ok(apply(1, "attach x dev a0"));
  const before = pinnedIds(sandbox);
  const remedy = `link detach pinned ${DIR}/links/x`;
  for (const words of ["xdpgeneric dry_run", "xdpgeneric"])
    expect(sandbox.tsbpf(apply(2, `attach x dev a0 ${words}`))).toMatchObject({
      status: 255,
      stdout: "",
      stderr: expect.stringMatching(`own link is there as xdpdrv.*${remedy}`),
    });
  expect(sandbox.tsbpf(apply(1, "attach x dev a0 prepend")).stderr).toContain("takes no prepend");
  expect(pinnedIds(sandbox)).toEqual(before);
  sandbox.ok(remedy);
  sandbox.ok(apply(2, "attach x dev a0 xdpgeneric"));
  expect(sandbox.sh("ip link show a0")).toContain("xdpgeneric");
});

test("a link follows its device to another namespace", ({ sandbox }) => {
  const { apply, show, inPlace } = tools(sandbox);
  const words = "attach x dev a0 attach t1 dev a0";
  sandbox.ok(apply(1, words));
  sandbox.sh("touch blue; unshare --net=blue true; ip link set a0 netns ./blue");
  expect(show().problems).toEqual(
    ["x", "t1"].map(
      (name) => `link ${name} to dev a0: its device has moved to another network namespace`,
    ),
  );
  inPlace(2);
  expect(sandbox.tsbpf(apply(2, words)).stderr).toContain("no such device");

  const link = idOf(sandbox, "links/x");
  sandbox.sh(`nsenter --net=blue ${sandbox.tsbpfCommand.join(" ")} ${apply(1, words)}`);
  expect([idOf(sandbox, "links/x"), show().problems]).toEqual([link, []]);
  sandbox.sh("umount --lazy blue");
});

test("the same words give the same order, whichever links are mended", ({ sandbox }) => {
  const { apply, order } = tools(sandbox);
  for (const [words, expected] of [
    ["attach t1 dev a0 attach t2 dev a0 attach t3 dev a0", "t1 t2 t3"],
    ["attach t1 dev a0 attach t2 dev a0 prepend attach t3 dev a0 prepend", "t3 t2 t1"],
  ]) {
    for (const names of [["t1", "t2", "t3"], ["t1"], ["t2"], ["t3"], ["t1", "t2"], ["t2", "t3"]]) {
      sandbox.ok(apply(1, words));
      for (const name of names) withPin(sandbox, `links/${name}`, (it) => it.detach());
      expect(sandbox.tsbpf(apply(1))).toMatchObject({ status: 0, stderr: "" });
      expect(order(), names.join()).toBe(expected);
    }
    for (const name of ["t1", "t2", "t3"]) withPin(sandbox, `links/${name}`, (it) => it.detach());
  }
});

test("words that ask for another order get a warning, and its remedy works", ({ sandbox }) => {
  const { apply, show, order } = tools(sandbox);
  sandbox.ok(apply(1, "attach t1 dev a0 attach t2 dev a0"));
  for (const [words, expected] of [
    ["attach t2 dev a0 attach t1 dev a0", "t2 t1"],
    ["attach t2 dev a0 attach t1 dev a0 prepend", "t1 t2"],
  ]) {
    const { status, stderr } = sandbox.tsbpf(apply(1, words));
    const [problem] = show().problems;
    expect(problem).toContain(`the words give ${expected.replace(" ", ", ")};`);
    expect([status, stderr]).toEqual([0, `tsbpf: ${problem}\n`]);
    sandbox.ok(/'tsbpf (.*?)'/.exec(problem)[1]);
    sandbox.ok(apply(1));
    expect([order(), show().problems]).toEqual([expected, []]);
  }
});

test("someone else's link at a pin is not taken for one whose device was renamed", ({
  sandbox,
}) => {
  const { apply } = tools(sandbox);
  sandbox.ok(apply(1, "attach x dev a0"));
  sandbox.ok(`app apply v2.o ${DIR}2 attach x dev a1`);
  sandbox.sh(`mv ${DIR}2/links/x ${DIR}/links/x`);
  const before = withPin(sandbox, "links/x", (it) => [it.info(), it.details()]);
  for (const words of ["", "attach x dev a0"])
    expect(sandbox.tsbpf(apply(1, words)).stderr).toContain("is not the application's");
  expect(withPin(sandbox, "links/x", (it) => [it.info(), it.details()])).toEqual(before);
});
