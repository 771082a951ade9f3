import { expect, test } from "../support/harness";
import { loadExample, peer, pinned, tsbpfAll } from "../support/network";

test("a device program lets the cgroup open /dev/null and denies /dev/zero", async ({
  sandbox,
}) => {
  const cgroup = sandbox.cgroup();
  const hook = `${cgroup} cgroup_device ${pinned("only_null")}`;
  tsbpfAll(sandbox, loadExample("devices"), `cgroup attach ${hook}`);
  const py = peer(sandbox);
  const failures = () => py('[failure(lambda: open(it)) for it in ["/dev/null", "/dev/zero"]]');

  expect(await failures(), "outside the cgroup").toEqual([null, null]);
  await py(`join("${cgroup}")`);
  expect(await failures()).toEqual([null, "EPERM"]);

  sandbox.ok(`cgroup detach ${hook}`);
  expect(await failures()).toEqual([null, null]);
});
