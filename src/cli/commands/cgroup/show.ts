import { listCgroupPrograms } from "../../../link";
import { command } from "../../command";
import { needing } from "../../grammar/combinators";
import { cgroupPath, effectiveFlag, openCgroup } from "./arguments";
import { attachmentHeading, attachmentView } from "./view";

export default command({
  summary: "List the programs attached to a cgroup",
  example: "cgroup show /sys/fs/cgroup/web effective",
  args: { path: needing(1, cgroupPath), effective: effectiveFlag },
  run({ path, effective }, { host, out }) {
    using cgroup = openCgroup(path);
    const records = listCgroupPrograms(cgroup, { effective, host });
    if (out.format === "plain" && records.length > 0) out.text(attachmentHeading(effective));
    out.list(attachmentView, records);
  },
});
