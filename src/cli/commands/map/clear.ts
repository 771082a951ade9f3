import { clearMap } from "../../../map";
import { command } from "../../command";
import { noMoreWords } from "../../grammar/combinators";
import { Progress } from "../../output/progress";
import { reword } from "../../reword";
import { leadingMap } from "./selector";

export default command({
  summary: "Delete every entry of a map, or zero an array",
  description: "An entry that is added meanwhile may stay.",
  example: "map clear name counts",
  args: { map: leadingMap("write"), end: noMoreWords },
  run({ map: selector }, { out, signals }) {
    using map = selector.openOne();
    using progress = new Progress(out, "Entries cleared");
    // A signal must not leave the map half cleared without a word.
    signals.postpone();
    reword("can't clear the map", () => clearMap(map, progress.report));
    out.done();
  },
});
