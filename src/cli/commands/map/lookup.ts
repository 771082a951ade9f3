import { command } from "../../command";
import { entryWords } from "./entry-arguments";
import { lookUpEntry } from "./entry-commands";
import { leadingMap } from "./selector";

export default command({
  summary: "Print the entry that has a key",
  description: "If there is none, the exit status is 254.",
  example: "map lookup name counts key json 1",
  args: { map: leadingMap("read"), words: entryWords("[key DATA]") },
  run: lookUpEntry,
});
