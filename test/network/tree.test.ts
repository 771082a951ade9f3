// kernels: host 6.1

import { BPFFS, compare, expect, test } from "../support/harness";
import { loadFixture, pinned } from "../support/network";

test("a large tree, of which only some hooks are asked, leaves no program out", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks", "p");
  const leaf = sandbox.cgroup(Array(30).fill("d").join("/"));
  const hooks = "ingress sock_release post_bind6 bind4 recvmsg6 sock_ops device sysctl setsockopt";
  for (const hook of hooks.split(" ")) {
    sandbox.bpftoolOk(`cgroup attach ${leaf} ${hook} ${pinned(`p/${hook}`)}`);
  }
  // Older kernels allow the update, after which no loaded program fits the link's hook.
  sandbox.file(
    "commands",
    `link create ${pinned("p/connect6")} ${BPFFS}/link cgroup ${leaf} connect6
    link update ${pinned("link")} ${pinned("p/connect4")}`,
  );
  const updated = sandbox.tsbpf("batch file commands").status === 0;
  sandbox.sh(`rm -r ${BPFFS}/p`);

  const [{ programs }] = JSON.parse(compare(sandbox, `-j cgroup tree ${sandbox.cgroup()}`).stdout);
  expect(programs).toHaveLength(10);
  expect(programs.find((it) => it.attach_type === "cgroup_inet6_connect").name).toBe(
    updated ? "connect4" : "connect6",
  );
});
