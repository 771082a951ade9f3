import { Cgroup, cgroupHooksNamed, explainCgroup } from "../../../link";
import { printable } from "../../../text";
import { command } from "../../command";
import type { Argument } from "../../grammar/argument";
import { needing, noMoreWords, optional } from "../../grammar/combinators";
import { cgroupAttachType, cgroupPath, openCgroup } from "./arguments";
import { explanationView, hookText } from "./view";

const cgroupOrProcess: Argument<string | number> = {
  syntax: "{CGROUP | pid PID}",
  terms: [
    ...(cgroupPath.terms ?? []),
    { name: "pid PID", description: "The cgroup of this process." },
  ],
  parse: (words) =>
    words.remaining > 1 && words.acceptExactly("pid") ? words.takeU32("PID") : words.take(),
};

export default command({
  summary: "Show which programs run in a cgroup, in what order, and where they come from",
  description: `For each attach type, the programs that run are numbered in the kernel's run order, each
with the cgroup that it is attached to. Programs of ancestors that do not run follow, each with
the cgroup that overrides it.`,
  example: "cgroup explain /sys/fs/cgroup/web",
  args: { place: needing(1, cgroupOrProcess), type: optional(cgroupAttachType), end: noMoreWords },
  run({ place, type }, { out }) {
    // A wrong attach type is reported before a wrong path.
    cgroupHooksNamed(type);
    using cgroup = typeof place === "number" ? Cgroup.ofProcess(place) : openCgroup(place);
    const records = explainCgroup(cgroup, type);
    if (out.format !== "plain") return out.list(explanationView, records);

    if (typeof place === "number") out.text(`pid ${place} is in ${printable(cgroup.path)}\n`);
    if (records.length === 0) out.note(`no program runs in ${cgroup.path}`);
    let heading = "";
    for (const record of records) {
      if (hookText(record) !== heading) out.text(`${hookText(record)}:\n`);
      heading = hookText(record);
      out.record(explanationView, record);
    }
  },
});
