import { BpfMap } from "../../src/map/map";
import { Mapping } from "../../src/sys/mmap";
import { BPFFS, compare, example, expect, test } from "../support/harness";

const XDP_DROP = 1;
const XDP_PASS = 2;

test("after freeze, writes by system call and by mmap fail, and reads work", ({ sandbox }) => {
  const policy = `pinned ${BPFFS}/maps/policy`;
  sandbox.ok(`prog load ${example("frozen")} ${BPFFS}/limit pinmaps ${BPFFS}/maps`);
  using map = BpfMap.pinned(sandbox.outside(`${BPFFS}/maps/policy`));
  const mapped = (writable) => new Mapping(map.fd, { length: 4, writable });
  {
    using memory = mapped(true);
    memory.view().writeUInt32LE(100);
    expect(compare(sandbox, `map freeze ${policy}`).stderr).toContain("Device or resource busy");
  }
  expect(sandbox.json(`map freeze ${policy}`)).toBe(null);

  const { stderr } = compare(sandbox, `map update ${policy} key 0 0 0 0 value 1 0 0 0`);
  expect(stderr).toMatch(/the map is frozen.*Operation not permitted/s);
  expect(sandbox.tsbpf(`map clear ${policy}`).stderr).toContain("Operation not permitted");
  expect(() => mapped(true)).toThrow("Operation not permitted");

  using memory = mapped(false);
  expect(memory.view().readUInt32LE()).toBe(100);
  expect(sandbox.json(`map show ${policy}`).frozen).toBe(1);
  expect(sandbox.json(`map dump ${policy}`)[0].formatted.value).toEqual({ longest_packet: 100 });
  const verdict = (length) =>
    sandbox.json(
      `prog run pinned ${BPFFS}/limit data_in ${sandbox.file("packet", Buffer.alloc(length))}`,
    ).retval;
  expect([verdict(100), verdict(101)]).toEqual([XDP_PASS, XDP_DROP]);
});
