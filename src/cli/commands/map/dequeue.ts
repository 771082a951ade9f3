import { leadingMap } from "../../arguments/map";
import { command } from "../../command";
import { popEntry } from "../../map-entries";

export default command({
  summary: "Print and remove the first value of a queue",
  args: { map: leadingMap("write") },
  run: popEntry,
});
