import { leadingMap } from "../../arguments/map";
import { command } from "../../command";
import { popEntry } from "../../map-entries";

export default command({
  summary: "Print and remove the top value of a stack",
  args: { map: leadingMap("write") },
  run: popEntry,
});
