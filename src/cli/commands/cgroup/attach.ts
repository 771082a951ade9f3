import { SystemError } from "../../../base";
import { attachToCgroup } from "../../../link";
import { command } from "../../command";
import { flag, keywords } from "../../grammar/combinators";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { cgroupAttachType, cgroupToChange, openCgroup } from "./arguments";

export default command({
  summary: "Attach a program to a cgroup",
  description: `The program stays until it is detached or the cgroup is removed. With neither multi nor
override, it replaces the cgroup's program of that attach type, and no descendant may attach one.

When the kernel refuses, a line before the error says why.`,
  example: "cgroup attach /sys/fs/cgroup/web cgroup_inet_egress name filter multi",
  args: {
    path: cgroupToChange("attach"),
    type: cgroupAttachType,
    program: programSelector,
    flags: keywords(
      {
        multi: {
          value: flag,
          description: "Run beside up to 63 other multi programs, after those of descendants.",
        },
        override: { value: flag, description: "Let a descendant's program run instead." },
        preorder: {
          value: flag,
          own: true,
          description: "With multi, run before the programs of descendants. Needs Linux 6.15.",
        },
        replace: {
          value: programSelector,
          own: true,
          twice: "only one program can be replaced",
          description: "With multi, take the place of this attached program, atomically.",
        },
      },
      (word) => `unknown option: ${word}`,
    ),
  },
  run({ path, type, program, flags }, { out }) {
    using cgroup = openCgroup(path);
    using handle = program.openOne();
    using replace = flags.replace?.openOne();
    reword({ message: "failed to attach program", only: SystemError }, () =>
      attachToCgroup(handle, cgroup, type, { ...flags, replace }),
    );
    out.done();
  },
});
