import { diffObjects, type ObjectDifference } from "../../../inspect";
import { printable } from "../../../text";
import { command } from "../../command";
import { needing, noMoreWords, word } from "../../grammar/combinators";
import type { View } from "../../output/view";
import { readAnyObject } from "../prog/load-settings";
import { endWithStatusOne } from "../shared/machine";

const MARKS = { added: "+", removed: "-", changed: "~" };
const UPGRADES = {
  keep: "an upgrade keeps its state",
  convert: "an upgrade converts its state",
  refill:
    "an upgrade fills its slots as the new build says, and carries over those that were filled by hand",
  discard: "an upgrade needs 'discard' if what goes holds anything",
};

const view: View<ObjectDifference> = {
  plain: ({ kind, name, change, details, upgrade }) =>
    [
      `${MARKS[change]} ${kind === "license" ? kind : `${kind} ${name}`}`,
      ...[...details, ...(upgrade ? [UPGRADES[upgrade]] : [])].map((it) => `    ${it}`),
    ]
      .map((it) => `${printable(it)}\n`)
      .join(""),
  columns: [
    ...(["change", "kind", "name", "upgrade"] as const).map((member) => ({
      title: member.toUpperCase(),
      cell: (it: ObjectDifference) => it[member],
    })),
    { title: "DETAILS", cell: (it) => it.details.join("; ") },
  ],
};

export default command({
  summary: "Tell what has changed between two builds, and what an upgrade would convert or discard",
  description: "It loads nothing, and needs no privilege. It exits with 1 if they differ.",
  example: "object diff filter-1.bpf.o filter-2.bpf.o",
  args: {
    old: needing(2, word("OLD", "A BPF object file.")),
    now: word("NEW", "Another build of it."),
    end: noMoreWords,
  },
  run({ old, now }, context) {
    const { out } = context;
    const differences = diffObjects(readAnyObject(old, context), readAnyObject(now, context));
    if (differences.length > 0 || out.json) out.list(view, differences);
    if (differences.length > 0) endWithStatusOne(out);
    out.note("the programs, maps, variables, settings, types and externs are the same");
  },
});
