import { entryWords } from "../../arguments/entry";
import { leadingMap } from "../../arguments/map";
import { command } from "../../command";
import { updateEntry } from "../../map-entries";

export default command({
  summary: "Add a value to a queue",
  description: "With exist, a full queue drops its oldest value to make room.",
  args: { map: leadingMap("write"), words: entryWords("value VALUE [UPDATE_FLAGS]") },
  run: updateEntry,
});
