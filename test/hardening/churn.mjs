// Usage: churn.mjs OBJECT CGROUP
// Loads and removes programs, maps, links and cgroups until it is killed, with a dot for each round.
import { mkdirSync, rmdirSync, unlinkSync, writeSync } from "node:fs";
import { BpfObject } from "tsbpf";

const [path, parent] = process.argv.slice(2);
const object = BpfObject.read(path);
for (let round = 0; ; round++) {
  const cgroup = `${parent}/${round}`;
  mkdirSync(cgroup);
  const instance = object.load();
  instance.attach("allow", { kind: "cgroup", path: cgroup });
  instance.program("allow").pin(`/sys/fs/bpf/churn${round}`);
  unlinkSync(`/sys/fs/bpf/churn${round}`);
  if (round % 2) rmdirSync(cgroup);
  instance[Symbol.dispose]();
  if (round % 2 === 0) rmdirSync(cgroup);
  writeSync(1, ".");
}
