import { countEntries } from "../../../map";
import { command } from "../../command";
import { noMoreWords } from "../../grammar/combinators";
import { Progress } from "../../output/progress";
import { reword } from "../../reword";
import { leadingMap } from "./selector";

export default command({
  summary: "Print the number of entries in a map",
  description:
    "Every slot of an array counts, but not the empty ones of an array of programs or maps.",
  example: "map count name counts",
  args: { map: leadingMap("read"), end: noMoreWords },
  run({ map: selector }, { out }) {
    using map = selector.openOne();
    using progress = new Progress(out, "Entries counted");
    const count = reword("can't count the entries", () => countEntries(map, progress.report));
    out.result(count, `${count}\n`);
  },
});
