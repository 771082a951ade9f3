import { command } from "../../command";
import { entryWords } from "./entry-arguments";
import { updateEntry } from "./entry-commands";
import { leadingMap } from "./selector";

export default command({
  summary: "Push a value onto a stack, or add one to a bloom filter",
  description: "With exist, a full stack drops its oldest value to make room.",
  example: "map push name jobs value 1 0 0 0",
  args: { map: leadingMap("write"), words: entryWords("value VALUE [UPDATE_FLAGS]") },
  run: updateEntry,
});
