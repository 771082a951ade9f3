import { command } from "../../command";
import { popEntry } from "./entry-commands";
import { leadingMap } from "./selector";
import { keywordsWithReading } from "./view-arguments";

export default command({
  summary: "Print and remove the top value of a stack",
  example: "map pop name jobs",
  args: { map: leadingMap("write"), settings: keywordsWithReading({}) },
  run: popEntry,
});
