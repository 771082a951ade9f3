// kernels: 6.1

import { BPFFS, example, expect, test } from "../support/harness";
import { tsbpfAll } from "../support/network";
import { DIR, idOf, listing, pinnedIds, TIDY, toVersion, wholeVersion, withPin } from "./support";

test("the example is upgraded on an older kernel", ({ sandbox }) => {
  const words = `attach ingress dev lo attach egress cgroup ${sandbox.cgroup()}`;
  tsbpfAll(sandbox, `${toVersion(1)} ${words}`, toVersion(2));
  expect([wholeVersion(sandbox), listing(sandbox)]).toEqual([2, TIDY]);
});

test("trampolines are attached by their sections, and replaced", ({ sandbox }) => {
  const apply = `app apply ${example("trampolines")} ${DIR}`;
  sandbox.ok(apply);
  const before = pinnedIds(sandbox);
  const links = sandbox.json(`${apply} set failures=7`).steps.filter(({ kind }) => kind === "link");
  expect(links.map(({ action, name }) => [action, name]).sort()).toEqual(
    listing(sandbox, "progs").map((name) => ["replace", name]),
  );
  for (const { name } of links) {
    const { id, prog_id } = withPin(sandbox, `links/${name}`, (it) => it.info());
    expect([id > before[`links/${name}`], prog_id]).toEqual([true, idOf(sandbox, `progs/${name}`)]);
  }
  expect(sandbox.run(["mkdir", "forbidden"]).stderr).toContain("Permission denied");
  sandbox.ok(`app remove ${DIR}`);
});

test("a map is replaced under a program whose link cannot be detached", ({ sandbox }) => {
  const apply = `app apply ${example("syscall-events")} ${DIR}`;
  sandbox.ok(apply);
  expect(sandbox.json(`${apply} resize last_by_thread 77`).outcome).toBe("upgraded");
  expect(withPin(sandbox, "maps/last_by_thread", (it) => it.info().max_entries)).toBe(77);
});

test("an attached extension, and struct_ops, are refused with nothing changed", ({ sandbox }) => {
  const apply = `app apply ${example("extension")} ${DIR} target pinned ${BPFFS}/base`;
  tsbpfAll(sandbox, `prog load ${example("extensible")} ${BPFFS}/base`, apply);
  const [pins, ids] = [sandbox.pins(), pinnedIds(sandbox)];
  expect(sandbox.tsbpf(`${apply} set longest=100`).stderr).toContain("remove the link's pin first");
  expect(sandbox.tsbpf(`app apply ${example("congestion")} ${BPFFS}/other`).stderr).toContain(
    "use 'struct_ops register'",
  );
  expect([sandbox.pins(), pinnedIds(sandbox)]).toEqual([pins, ids]);

  sandbox.sh(`rm ${DIR}/links/accepts_short`);
  expect(sandbox.json(`${apply} set longest=100`).outcome).toBe("upgraded");
  expect(listing(sandbox, "links")).toEqual(["accepts_short"]);
});
