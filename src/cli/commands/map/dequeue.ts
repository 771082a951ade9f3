import { command } from "../../command";
import { popEntry } from "./entry-commands";
import { leadingMap } from "./selector";

export default command({
  summary: "Print and remove the first value of a queue",
  example: "map dequeue name jobs",
  args: { map: leadingMap("write") },
  run: popEntry,
});
