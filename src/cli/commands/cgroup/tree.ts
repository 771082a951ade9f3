import { existsSync } from "node:fs";
import {
  type CgroupDescription,
  CgroupQueryError,
  listCgroupTree,
  requireCgroupRoot,
} from "../../../link";
import { command } from "../../command";
import { optional, word } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { reword } from "../../reword";
import { effectiveFlag } from "./arguments";
import { recordedTree } from "./recorded";
import { attachmentHeading, cgroupView, oneForEachProgram } from "./view";

function print(cgroups: Iterable<CgroupDescription>, effective: boolean, out: Output): void {
  if (out.format === "plain") out.text(`CgroupPath\n${attachmentHeading(effective)}`);
  out.list(cgroupView, out.format === "table" ? [...cgroups].flatMap(oneForEachProgram) : cgroups);
}

export default command({
  summary: "List every cgroup that has programs",
  example: "cgroup tree",
  args: {
    path: optional(word("CGROUP_ROOT", "Where to begin; by default, where cgroup v2 is mounted.")),
    flag: effectiveFlag,
  },
  run({ path, flag }, { host, out }) {
    // To bpftool the first word is always a directory, so one of that name still wins.
    const onlyFlag = path === "effective" && !existsSync(path);
    const effective = flag || onlyFlag;
    const root = path === undefined || onlyFlag ? requireCgroupRoot() : path;
    const cgroups = listCgroupTree(root, { effective, host });
    reword(`can't iterate over ${root}`, () =>
      reword({ only: CgroupQueryError }, () => print(cgroups, effective, out)),
    );
  },
  fromSnapshot({ path, flag }, { out }, snapshot) {
    print(recordedTree(snapshot, path, flag || path === "effective"), false, out);
  },
});
