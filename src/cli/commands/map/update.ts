import { command } from "../../command";
import { entryWords } from "./entry-arguments";
import { updateEntry } from "./entry-commands";
import { leadingMap } from "./selector";

export default command({
  summary: "Add or change an entry",
  example: "map update name counts key json 1 value json 42",
  args: { map: leadingMap("write"), words: entryWords("[key DATA] [value VALUE] [UPDATE_FLAGS]") },
  run: updateEntry,
});
