import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";

function loadTwo(sandbox, section) {
  const text = ["one", "two"].map(
    (name) => `SEC("${section}") int ${name}(void *ctx) { return 1; }`,
  );
  sandbox.bpftoolOk(`prog loadall ${compileSource(sandbox, "two", text.join("\n"))} ${BPFFS}`);
  return ["one", "two"].map((name) => sandbox.bpftoolJson(`prog show pinned ${BPFFS}/${name}`).id);
}

test("a trailing PROG chooses the tcx program to detach", ({ sandbox }) => {
  const [one, two] = loadTwo(sandbox, "tc");
  for (const id of [one, two]) sandbox.ok(`net attach tcx_ingress id ${id} dev lo`);
  sandbox.ok(`net detach tcx_ingress dev lo id ${one}`);
  expect(sandbox.tsbpf(`net detach tcx_ingress dev lo id ${one}`).stderr).toContain(
    "is not attached there",
  );
  expect(sandbox.bpftoolJson("net show dev lo")[0].tc.map((it) => it.prog_id)).toEqual([two]);
});

test("a trailing PROG keeps another XDP program attached", ({ sandbox }) => {
  const [one, two] = loadTwo(sandbox, "xdp");
  const attached = () => sandbox.bpftoolJson("net show dev lo")[0].xdp.map((it) => it.id);
  sandbox.ok(`net attach xdp id ${one} dev lo`);
  expect(sandbox.tsbpf(`net detach xdp dev lo id ${two}`).stderr).toContain(
    "is not attached there",
  );
  expect(attached()).toEqual([one]);
  sandbox.ok(`net detach xdp dev lo id ${one}`);
  expect(attached()).toEqual([]);
});

test("cgroup detach removes no other program than the one named", ({ sandbox }) => {
  const [one, two] = loadTwo(sandbox, "cgroup_skb/egress");
  const cgroup = sandbox.cgroup();
  sandbox.ok(`cgroup attach ${cgroup} egress id ${one}`);
  expect(sandbox.tsbpf(`cgroup detach ${cgroup} egress id ${two}`)).toMatchObject({
    status: 255,
    stderr: expect.stringMatching(`program ${two} .* is not attached to`),
  });
  expect(sandbox.bpftoolJson(`cgroup show ${cgroup}`).map(({ id }) => id)).toEqual([one]);
});
