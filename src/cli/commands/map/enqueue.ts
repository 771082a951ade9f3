import { command } from "../../command";
import { entryWords } from "./entry-arguments";
import { updateEntry } from "./entry-commands";
import { leadingMap } from "./selector";

export default command({
  summary: "Add a value to a queue",
  description: "With exist, a full queue drops its oldest value to make room.",
  example: "map enqueue name jobs value 1 0 0 0",
  args: { map: leadingMap("write"), words: entryWords("value VALUE [UPDATE_FLAGS]") },
  run: updateEntry,
});
