import { command } from "../../command";
import { entryWords } from "./entry-arguments";
import { updateEntry } from "./entry-commands";
import { leadingMap } from "./selector";

export default command({
  summary: "Add or change an entry",
  args: { map: leadingMap("write"), words: entryWords("[key DATA] [value VALUE] [UPDATE_FLAGS]") },
  run: updateEntry,
});
