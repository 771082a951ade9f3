import { SystemError } from "../../../base";
import { type Difference, diffSnapshots } from "../../../machine";
import { printable } from "../../../text";
import { command } from "../../command";
import { needing, noMoreWords, optional, word } from "../../grammar/combinators";
import type { View } from "../../output/view";
import { reword } from "../../reword";
import { endWithStatusOne, warnOfUnseen } from "../shared/machine";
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

export default command({
  summary: "Show what has changed since a snapshot, or between two",
  description: `It lists the programs and maps that were loaded, removed, replaced, attached, detached or
changed, and exits with 1 if there are any. Objects are matched by where they are: their hooks, pins,
slots and users. So one that was loaded again just as it was is no difference, and two machines can be
compared. It also compares the order on each hook, the maps that each program uses, and the entries of maps if the
snapshots were taken with entries.`,
  example: "diff before.tar",
  args: {
    before: needing(1, word("FILE", "A snapshot.")),
    after: optional(word("LATER_FILE", "Another snapshot; by default, the machine as it is now.")),
    end: noMoreWords,
  },
  async run(paths, { out }) {
    using before = openSnapshot(paths.before);
    using after = paths.after === undefined ? undefined : openSnapshot(paths.after);
    const { differences, reloaded, uncompared, unseen } = await reword(
      { attempted: "can't list BPF objects", only: SystemError },
      () => diffSnapshots(before, after),
    );
    out.list(differenceView, differences);
    if (out.format === "plain" && differences.length === 0)
      out.text(
        `No differences${uncompared.length > 0 ? " in what was compared, which is not the entries of all maps" : ""}\n`,
      );
    for (const what of uncompared) out.warn(`not compared: ${what}`);
    if (reloaded > 0)
      out.warn(
        `${reloaded} programs and maps were made again with new ids, and with the same tags, shapes and places`,
      );
    warnOfUnseen({ unseen }, out);
    if (differences.length > 0) endWithStatusOne(out);
  },
});
