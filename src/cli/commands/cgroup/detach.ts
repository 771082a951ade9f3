import { detachFromCgroup } from "../../../link/cgroup/attach";
import { command } from "../../command";
import { programSelector } from "../prog/selector";
import { refusable } from "../shared/refusals";
import { cgroupAttachType, cgroupToChange, openCgroup } from "./arguments";

export default command({
  summary: "Detach a program from a cgroup",
  description: `Where the cgroup's program was attached without multi, the kernel detaches it whichever
program is named. A program that a link holds is detached with link detach.`,
  args: { path: cgroupToChange("detach"), type: cgroupAttachType, program: programSelector },
  run({ path, type, program }, { out }) {
    using cgroup = openCgroup(path);
    using handle = program.openOne();
    refusable("failed to detach program", () => detachFromCgroup(handle, cgroup, type));
    out.done();
  },
});
