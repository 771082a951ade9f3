import { command } from "../../command";
import { withChoice } from "../shared/snapshot";
import { entryWords } from "./entry-arguments";
import { lookUpEntry, printEntryOf } from "./entry-commands";
import { onlyMapIn } from "./file-argument";
import { leadingMap } from "./selector";

export default command({
  summary: "Print the entry that has a key",
  description: "If there is none, the exit status is 254.",
  example: "map lookup name counts key json 1",
  args: { map: withChoice(leadingMap("read")), words: entryWords("[key DATA]") },
  run: lookUpEntry,
  fromSnapshot({ map, words }, context, snapshot) {
    using saved = snapshot.savedMap(onlyMapIn(snapshot, map));
    printEntryOf(saved, words, context);
  },
});
