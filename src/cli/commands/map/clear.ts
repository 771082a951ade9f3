import { clearMap } from "../../../map";
import { command } from "../../command";
import { noMoreWords } from "../../grammar/combinators";
import { Progress } from "../../output/progress";
import { reword } from "../../reword";
import { leadingMap } from "./selector";

export default command({
  summary: "Delete every entry of a map, or zero an array",
  description: "An entry that is added meanwhile may stay.",
  args: { map: leadingMap("write"), end: noMoreWords },
  run({ map: selector }, { out }) {
    using map = selector.openOne();
    using progress = new Progress(out, "Entries cleared");
    reword("can't clear the map", () => clearMap(map, progress.report));
    out.done();
  },
});
