import { cgroupHooksNamed, explainCgroup } from "../../../link";
import { command } from "../../command";
import { needing, noMoreWords, optional } from "../../grammar/combinators";
import { cgroupAttachType, cgroupPath, openCgroup } from "./arguments";
import { explanationView, hookText } from "./view";

export default command({
  summary: "Show which programs run in a cgroup, in what order, and where they come from",
  description: `For each attach type, the programs that run are numbered in the kernel's run order, each
with the cgroup that it is attached to. Programs of ancestors that do not run follow, each with
the cgroup that overrides it.`,
  example: "cgroup explain /sys/fs/cgroup/web",
  args: { path: needing(1, cgroupPath), type: optional(cgroupAttachType), end: noMoreWords },
  run({ path, type }, { out }) {
    // A wrong attach type is reported before a wrong path.
    cgroupHooksNamed(type);
    using cgroup = openCgroup(path);
    const records = explainCgroup(cgroup, type);
    if (out.format !== "plain") return out.list(explanationView, records);

    if (records.length === 0) out.note(`no program runs in ${path}`);
    let heading = "";
    for (const record of records) {
      if (hookText(record) !== heading) out.text(`${hookText(record)}:\n`);
      heading = hookText(record);
      out.record(explanationView, record);
    }
  },
});
