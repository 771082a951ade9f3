import { type Difference, diffMachines, type Machine } from "../../../machine";
import { printable } from "../../../text";
import { command } from "../../command";
import { needing, noMoreWords, optional, word } from "../../grammar/combinators";
import type { View } from "../../output/view";
import { endWithStatusOne, liveMachine, warnOfUnseen } from "../shared/machine";
import { openSnapshot } from "../shared/snapshot";
import { objectText } from "../shared/why";

const differenceView: View<Difference> = {
  plain: (it) => `${it.change.padEnd(8)}  ${printable(`${objectText(it)}: ${it.detail}`)}\n`,
  columns: [
    { title: "CHANGE", cell: (it) => it.change },
    { title: "KIND", cell: (it) => it.kind },
    { title: "ID", cell: (it) => it.id },
    { title: "NAME", cell: (it) => it.name },
    { title: "DETAIL", cell: (it) => it.detail },
  ],
};

function machineIn(path: string): Machine {
  using snapshot = openSnapshot(path);
  return snapshot.machine;
}

export default command({
  summary: "Show what has changed since a snapshot, or between two",
  description: `It lists the programs and maps that were loaded, removed, replaced, attached, detached or
changed, and exits with 1 if there are any. Objects are matched by where they are: their hooks, pins,
slots and users. So one that was loaded again just as it was is no difference, and two machines can be
compared. Of a map's entries, only their number is compared, except for frozen constants.`,
  example: "diff before.tar",
  args: {
    before: needing(1, word("FILE", "A snapshot.")),
    after: optional(word("LATER_FILE", "Another snapshot; by default, the machine as it is now.")),
    end: noMoreWords,
  },
  run(paths, { out }) {
    const before = machineIn(paths.before);
    const after =
      paths.after === undefined ? liveMachine({ entries: true }) : machineIn(paths.after);
    const { differences, reloaded } = diffMachines(before, after);
    out.list(differenceView, differences);
    if (out.format === "plain" && differences.length === 0) out.text("No differences\n");
    if (reloaded > 0)
      out.warn(
        `${reloaded} programs and maps were made again with new ids, and with the same tags, shapes and places`,
      );
    warnOfUnseen({ unseen: [...new Set([...before.unseen, ...after.unseen])] }, out);
    if (differences.length > 0) endWithStatusOne(out);
  },
});
