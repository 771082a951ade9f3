import { entryWords } from "../../arguments/entry";
import { leadingMap } from "../../arguments/map";
import { command } from "../../command";
import { lookUpEntry } from "../../map-entries";

export default command({
  summary: "Print the next value of a queue or a stack, and leave it there",
  args: { map: leadingMap("read"), words: entryWords("") },
  run: lookUpEntry,
});
