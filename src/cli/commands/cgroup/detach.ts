import { SystemError } from "../../../base";
import { detachFromCgroup } from "../../../link";
import { command } from "../../command";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { cgroupAttachType, cgroupToChange, openCgroup } from "./arguments";

export default command({
  summary: "Detach a program from a cgroup",
  description: `Only the program that is named is detached. A program that a link holds is detached with link detach.`,
  example: "cgroup detach /sys/fs/cgroup/web cgroup_inet_egress name filter",
  args: { path: cgroupToChange("detach"), type: cgroupAttachType, program: programSelector },
  run({ path, type, program }, { out }) {
    using cgroup = openCgroup(path);
    using handle = program.openOne();
    reword({ message: "failed to detach program", only: SystemError }, () =>
      detachFromCgroup(handle, cgroup, type),
    );
    out.done();
  },
});
