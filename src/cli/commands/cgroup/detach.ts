import { detachFromCgroup } from "../../../attach/cgroup";
import { cgroupAttachType, cgroupToChange, openCgroup } from "../../arguments/cgroup";
import { programSelector } from "../../arguments/program";
import { command } from "../../command";
import { refusable } from "../../refusals";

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
