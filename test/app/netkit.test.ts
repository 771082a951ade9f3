// kernels: newest

import { compileSource } from "../support/fixtures";
import { expect, test } from "../support/harness";
import { DIR, idOf, withPin } from "./support";

test("links on a netkit peer keep their order, and follow the primary's name", ({ sandbox }) => {
  const source = [1, 2].map((n) => `SEC("tc") int t${n}(void *ctx) { return -1; }`).join("\n");
  const apply = `app apply ${compileSource(sandbox, "o", source)} ${DIR}`;
  sandbox.sh("ip link add kit0 type netkit");
  sandbox.ok(`${apply} attach t1 dev kit0 netkit_peer attach t2 dev kit0 netkit_peer`);
  expect(sandbox.json(apply).outcome).toBe("unchanged");
  const kept = idOf(sandbox, "links/t2");
  withPin(sandbox, "links/t1", (it) => it.detach());
  sandbox.ok(apply);
  expect(sandbox.json("net show dev kit0")[0].tc.map(({ name }) => name)).toEqual(["t1", "t2"]);

  sandbox.sh("ip link set kit0 name pod");
  sandbox.ok(apply);
  expect(sandbox.json(`app show ${DIR}`)).toMatchObject({
    attachments: [{ target: "dev pod netkit_peer" }, { target: "dev pod netkit_peer", id: kept }],
    problems: [],
  });
});
