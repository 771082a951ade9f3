import { command } from "../../command";
import { entryWords } from "./entry-arguments";
import { lookUpEntry } from "./entry-commands";
import { leadingMap } from "./selector";

export default command({
  summary: "Print the next value of a queue or a stack, and leave it there",
  example: "map peek name jobs",
  args: { map: leadingMap("read"), words: entryWords("") },
  run: lookUpEntry,
});
