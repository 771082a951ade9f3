import { clearMap, planClear } from "../../../map";
import { command } from "../../command";
import { flag, keywords, ownKeyword } from "../../grammar/combinators";
import { Progress } from "../../output/progress";
import { reword } from "../../reword";
import { notAKeyword } from "../shared/reading-arguments";
import { entriesText } from "./change-view";
import { leadingMap } from "./selector";

export default command({
  summary: "Delete every entry of a map, or zero an array",
  description: "An entry that is added meanwhile may stay.",
  example: "map clear name counts",
  args: {
    map: leadingMap("write"),
    settings: keywords(
      {
        dry_run: ownKeyword(flag, "Say how many entries would go, and change nothing."),
      },
      notAKeyword,
    ),
  },
  run({ map: selector, settings }, { out, signals }) {
    using map = selector.openOne();
    if (settings.dry_run) {
      const { action, entries } = reword("can't clear the map", () => planClear(map));
      const what = entries === undefined ? "every entry" : entriesText(entries);
      return out.result(
        { action, entries, dry_run: true },
        `Nothing was changed. It would ${action} ${what}\n`,
      );
    }
    using progress = new Progress(out, "Entries cleared");
    // A signal must not leave the map half cleared without a word.
    signals.postpone();
    reword("can't clear the map", () => clearMap(map, progress.report));
    out.done();
  },
});
