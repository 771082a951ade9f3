// kernels: 6.1 6.12

import { BpfMap, BpfObject, listStructOps, unpin, unregisterStructOps } from "../../src/index";
import { BPFFS, compare, expect, fixture, KERNEL, test, until } from "../support/harness";
import { pinnedLink } from "./tracing";

const algorithms = (sandbox) =>
  sandbox.sh("cat /proc/sys/net/ipv4/tcp_available_congestion_control").trim().split(" ");

test("struct_ops register is all or nothing, and pins links", async ({ sandbox, skip }) => {
  if (KERNEL === "6.1") skip("struct_ops links came with Linux 6.4");
  const register = `struct_ops register ${fixture("struct-ops-link")}`;
  const { stderr } = sandbox.tsbpf(`${register} ${BPFFS}/links`);
  expect(stderr).toMatch(
    /^Registered tcp_congestion_ops direct id \d+\nRegistered tcp_congestion_ops linked map id \d+ link id \d+\n$/,
  );
  expect(algorithms(sandbox)).toEqual(expect.arrayContaining(["direct", "linked"]));
  const ids = [pinnedLink(sandbox, "links/linked").id];
  for (const args of ["link", "-j link"]) compare(sandbox, args, { ids });
  expect(compare(sandbox, "struct_ops unregister name linked").stderr).toContain("through a link");

  sandbox.bpftoolOk("struct_ops unregister name direct");
  const again = sandbox.tsbpf(`${register} ${BPFFS}/more`);
  expect(again.stderr).toBe(`tsbpf: an implementation of that name is registered already
Error: can't register struct_ops linked: File exists
`);
  expect(algorithms(sandbox)).not.toContain("direct");
  expect(sandbox.pins()).toEqual(["links", "links/linked"]);

  sandbox.sh(`rm ${BPFFS}/links/linked`);
  await until(() => sandbox.bpftoolJson("struct_ops").length === 0);
});

test("the library registers struct_ops that outlast their instance", async ({ sandbox, skip }) => {
  if (KERNEL === "6.1") skip("struct_ops links came with Linux 6.4");
  const linkDirectory = sandbox.outside(`${BPFFS}/links`);
  {
    using bpf = BpfObject.read(fixture("struct-ops-link")).load();
    expect(bpf.registerStructOps({ linkDirectory })).toMatchObject([
      { name: "direct" },
      { link_id: expect.any(Number) },
    ]);
  }
  expect(algorithms(sandbox)).toEqual(expect.arrayContaining(["direct", "linked"]));
  const listed = [...listStructOps()];
  expect(listed).toEqual(sandbox.bpftoolJson("struct_ops"));
  {
    using direct = BpfMap.byId(listed.find(({ name }) => name === "direct").id);
    unregisterStructOps(direct);
  }
  unpin(`${linkDirectory}/linked`);
  await until(() => sandbox.bpftoolJson("struct_ops").length === 0);
});
