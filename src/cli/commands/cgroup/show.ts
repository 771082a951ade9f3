import { type CgroupProgramDescription, listCgroupPrograms } from "../../../link";
import { command } from "../../command";
import { needing } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { cgroupPath, effectiveFlag, openCgroup } from "./arguments";
import { recordedTree } from "./recorded";
import { attachmentHeading, attachmentView } from "./view";

function print(
  records: readonly CgroupProgramDescription[],
  effective: boolean,
  out: Output,
): void {
  if (out.format === "plain" && records.length > 0) out.text(attachmentHeading(effective));
  out.list(attachmentView, records);
}

export default command({
  summary: "List the programs attached to a cgroup",
  example: "cgroup show /sys/fs/cgroup/web effective",
  args: { path: needing(1, cgroupPath), effective: effectiveFlag },
  run({ path, effective }, { host, out }) {
    using cgroup = openCgroup(path);
    print(listCgroupPrograms(cgroup, { effective, host }), effective, out);
  },
  fromSnapshot({ path, effective }, { out }, snapshot) {
    const own = recordedTree(snapshot, path, effective).find(({ depth }) => depth === 0);
    print(own?.programs ?? [], effective, out);
  },
});
