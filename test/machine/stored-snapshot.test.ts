import { expect, test } from "../support/harness";
import { ROOT } from "../support/paths";

/** `snapshot file F entries` of the test node on Linux 6.12, after packets of 42, 43 and 43 bytes. */
const VERSION_1 = `${ROOT}/test/fixtures/snapshot-version-1.tar.gz`;

/** The same of pods.bpf.c, with a classic filter, a tcx link, a cgroup's program and one entry. */
const VERSION_2 = `${ROOT}/test/fixtures/snapshot-version-2.tar.gz`;

test("a snapshot of version 2 is still read", ({ sandbox }) => {
  sandbox.sh(`gunzip < ${VERSION_2} > node.tar`);
  const answers = {
    "net explain netns web": "2. tc clsact/egress web0: prog",
    "cgroup explain /sys/fs/cgroup/web/child": "name pod_egress  from /sys/fs/cgroup/web",
    "prog why name to_pod": "(tcx_egress web0) <- pin /sys/fs/bpf/l\n",
    "map lookup name packets_by_length key json 42": '"value": 7',
    "map count name packets_by_length": "1\n",
    "top maps": "pins in /sys/fs/bpf/p",
    doctor: "first_stage is loaded and attached nowhere\n",
  };
  for (const [line, answer] of Object.entries(answers))
    expect(sandbox.ok(`--from node.tar ${line}`), line).toContain(answer);
});

test("every kind of member in a snapshot of version 1 is still read", ({ sandbox }) => {
  sandbox.sh(`gunzip < ${VERSION_1} > node.tar`);
  const answers = {
    "prog show id 6": "6: sched_cls  name drop_8080  tag 1964a7063545ba73  gpl\n",
    "map show id 3": "\tkey 4B  value 8B  max_entries 20  memlock 2832B\n",
    "link show": "3: tcx  prog 7  \n\tifindex web0(2)  attach_type tcx_egress",
    "btf show id 18": "size 3176B  prog_ids 13,8,7,6,10,11,12  map_ids 3,2,1",
    "net show netns web": "eth0(2) clsact/ingress drop_8080:[*fsobj] id 6",
    "cgroup tree": "cgroup_inet_egress multi           pod_egress",
    "prog dump xlated id 10": "; bpf_tail_call(ctx, &stages, 2);\n   0: (18) r2 = map[id:2]\n",
    "--human map dump name packets_by_length": "key  value\n 43      2\n 42      1\n",
    "prog why name drop_8080": "attachment tc clsact/ingress eth0 in netns web [sleep(181), pod",
    doctor: "map 1 flows takes 20.5 MB and holds none of its 5000 entries",
    "feature probe": "CONFIG_BPF_SYSCALL is set to y\n",
  };
  for (const [line, answer] of Object.entries(answers)) {
    expect(sandbox.ok(`--from node.tar ${line}`), line).toContain(answer);
  }
  expect(sandbox.tsbpf("--from node.tar map dump name stages").stderr).toContain(
    "prog_array maps hold fds",
  );
});
