import { CGROUP_HOOKS } from "../../../link/cgroup/hooks";
import { explainCgroup } from "../../../link/cgroup/order";
import { bpf_attach_type_names } from "../../../uapi/bpf";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { needing, noMoreWords, optional } from "../../grammar/combinators";
import { cgroupAttachType, cgroupPath, openCgroup, querying } from "./arguments";
import { AttachmentDescriber, explanationView, hookText } from "./view";

export default command({
  summary: "Show which programs run in a cgroup, in what order, and where they come from",
  description: `For each attach type, the programs that run are numbered in the kernel's run order, each
with the cgroup that it is attached to. Programs of ancestors that do not run follow, each with
the cgroup that overrides it.`,
  args: { path: needing(1, cgroupPath), type: optional(cgroupAttachType), end: noMoreWords },
  run({ path, type }, { host, out }) {
    const hooks = CGROUP_HOOKS.filter((hook) => type === undefined || hook.type === type);
    if (type !== undefined && hooks.length === 0) {
      throw new CommandError(`${bpf_attach_type_names[type]} is not an attach type of cgroups`);
    }
    using cgroup = openCgroup(path);
    const programs = querying(() => explainCgroup(cgroup, hooks));
    const records = new AttachmentDescriber(host).explanations(programs);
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
