import { command } from "../../command";
import { popEntry } from "./entry-commands";
import { leadingMap } from "./selector";
import { keywordsWithReading } from "./view-arguments";

export default command({
  summary: "Print and remove the first value of a queue",
  example: "map dequeue name jobs",
  args: { map: leadingMap("write"), settings: keywordsWithReading({}) },
  run: popEntry,
});
