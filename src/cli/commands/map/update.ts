import { entryWords } from "../../arguments/entry";
import { leadingMap } from "../../arguments/map";
import { command } from "../../command";
import { updateEntry } from "../../map-entries";

export default command({
  summary: "Add or change an entry",
  args: { map: leadingMap("write"), words: entryWords("[key DATA] [value VALUE] [UPDATE_FLAGS]") },
  run: updateEntry,
});
