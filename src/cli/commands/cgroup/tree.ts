import { existsSync } from "node:fs";
import { Cgroup } from "../../../link/cgroup/cgroup";
import { cgroupTree } from "../../../link/cgroup/query";
import { command } from "../../command";
import { attempt, CommandError } from "../../errors";
import { optional, word } from "../../grammar/combinators";
import { effectiveFlag, querying } from "./arguments";
import { AttachmentDescriber, attachmentHeading, type CgroupRecord, cgroupView } from "./view";

export default command({
  summary: "List every cgroup that has programs",
  args: {
    path: optional(word("CGROUP_ROOT", "Where to begin; by default, where cgroup v2 is mounted.")),
    flag: effectiveFlag,
  },
  run({ path, flag }, { host, out }) {
    // To bpftool the first word is always a directory, so one of that name still wins.
    const onlyFlag = path === "effective" && !existsSync(path);
    const effective = flag || onlyFlag;
    const root = path === undefined || onlyFlag ? Cgroup.rootPath() : path;
    if (root === undefined) throw new CommandError("cgroup v2 isn't mounted");

    const describer = new AttachmentDescriber(host);
    function* records(root: string): Generator<CgroupRecord> {
      for (const { path: cgroup, depth, attachments } of cgroupTree(root, effective)) {
        const programs = describer.records(attachments, effective);
        if (out.format !== "table") yield { cgroup, programs, depth };
        else for (const program of programs) yield { cgroup, programs: [program], depth };
      }
    }
    if (out.format === "plain") out.text(`CgroupPath\n${attachmentHeading(effective)}`);
    attempt(`can't iterate over ${root}`, () =>
      querying(() => out.list(cgroupView, records(root))),
    );
  },
});
