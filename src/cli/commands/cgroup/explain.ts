import { Cgroup, type CgroupExplanation, cgroupHooksNamed, explainCgroup } from "../../../link";
import { printable } from "../../../text";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, noMoreWords, optional } from "../../grammar/combinators";
import type { Output } from "../../output/output";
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
    if (typeof place === "number" && out.format === "plain")
      out.text(`pid ${place} is in ${printable(cgroup.path)}\n`);
    print(explainCgroup(cgroup, type), cgroup.path, out);
  },
  fromSnapshot({ place, type }, { out }, snapshot) {
    if (typeof place === "number")
      throw new CommandError("a snapshot knows cgroups only by their paths");
    const hooks = cgroupHooksNamed(type).map(({ name }) => name);
    print(
      snapshot.explainCgroup(place).filter((it) => hooks.includes(it.attach_type)),
      place,
      out,
    );
  },
});

function print(records: readonly CgroupExplanation[], path: string, out: Output): void {
  if (out.format !== "plain") {
    out.list(explanationView, records);
    return;
  }
  if (records.length === 0) out.note(`no program runs in ${path}`);
  let heading = "";
  for (const record of records) {
    if (hookText(record) !== heading) out.text(`${hookText(record)}:\n`);
    heading = hookText(record);
    out.record(explanationView, record);
  }
}
