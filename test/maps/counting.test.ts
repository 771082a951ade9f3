// kernels: host 6.1

import { BpfObject, MapView } from "../../src";
import { expect, fixture, test } from "../support/harness";

const summed = (value) =>
  Object.keys(value).filter((name) => ![value[name]].flat()[0]?.cpu?.toFixed);

test.each(["hashed", "indexed"])("only what the programs only add to is summed: %s", (name) => {
  using bpf = BpfObject.read(fixture("maps/writes")).load();
  bpf.program(`tally_${name}`).run({ data: Buffer.alloc(64), repeat: 5 });
  const value = new MapView(bpf.map(name)).get(0);
  expect(summed(value)).toEqual("plain atomic lowered in_callee one other buckets".split(" "));
  expect(value.plain).toBe(5n);
  expect(summed(new MapView(bpf.map(name), { as: { mtu: "sum" } }).get(0))).toContain("mtu");
});

test("a name does not make a counter of what the programs only read", () => {
  using bpf = BpfObject.read(fixture("maps/writes")).load();
  expect(new MapView(bpf.map("settings")).get(0)[0]).toMatchObject({
    cpu: 0,
    value: { active: 0 },
  });
});
