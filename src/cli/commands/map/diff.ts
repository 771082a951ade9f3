import { diffMaps, type EntryChange } from "../../../query";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { printChanges } from "./change-view";
import { mapOrFile, openSource } from "./file-argument";
import { openView, viewKeywords } from "./view-arguments";

const DIFFERENT_STATUS = 1;

export default command({
  summary: "List the entries that differ between two maps or saved files",
  description: `A line starts with - for an entry that only the first has, with + for one that only the second
has, and with ~ for one whose members differ. Values are as under --human, and members are matched by name.
The exit status is 1 if any entry differs.`,
  example: "map diff file counts.map name counts",
  args: { first: mapOrFile, second: mapOrFile, settings: viewKeywords },
  async run({ first, second, settings }, context) {
    const { out } = context;
    using before = openSource(first);
    using after = openSource(second);
    const changes = diffMaps(
      openView(before, settings, context),
      openView(after, settings, context, true),
      { onWarning: out.warn },
    );
    // Aligned columns need every row first.
    const isHeld = out.format === "table" && !out.isCsv;
    const held: EntryChange[] = [];
    let count = 0;
    out.beginList();
    for await (const change of changes) {
      count++;
      if (isHeld) held.push(change);
      else printChanges([change], out);
    }
    if (out.format === "table") printChanges(held, out);
    out.endList();
    if (count > 0) throw new CommandError("", { status: DIFFERENT_STATUS });
    if (!out.json && !out.isCsv) out.text("no entries differ\n");
  },
});
