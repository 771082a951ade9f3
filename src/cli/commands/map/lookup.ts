import { entryWords } from "../../arguments/entry";
import { leadingMap } from "../../arguments/map";
import { command } from "../../command";
import { lookUpEntry } from "../../map-entries";

export default command({
  summary: "Print the entry that has a key",
  description: "If there is none, the exit status is 254.",
  args: { map: leadingMap("read"), words: entryWords("[key DATA]") },
  run: lookUpEntry,
});
