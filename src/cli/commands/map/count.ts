import { countEntries, SavedMap } from "../../../map";
import { command } from "../../command";
import { Progress } from "../../output/progress";
import { reword } from "../../reword";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import { withChoice } from "../shared/snapshot";
import { mapOrFile, onlyMapIn, openSource } from "./file-argument";
import { keywordsWithReading, openView } from "./view-arguments";

export default command({
  summary: "Print the number of entries in a map or a saved file",
  description:
    "Every slot of an array counts, but not the empty ones of an array of programs or maps.",
  example: "map count name counts",
  args: {
    source: withChoice(mapOrFile),
    settings: keywordsWithReading({ where: WHERE }, notAKeyword),
  },
  async run({ source, settings }, context) {
    using map = openSource(source);
    using progress = new Progress(context.out, "Entries counted");
    const { where } = settings;
    const count = await reword("can't count the entries", () => {
      if (where !== undefined) return openView(map, settings, context).count(where);
      return map instanceof SavedMap ? map.count : countEntries(map, progress.report);
    });
    context.out.result(count, `${count}\n`);
  },
  async fromSnapshot({ source, settings }, context, snapshot) {
    const { where } = settings;
    const id = onlyMapIn(snapshot, source);
    const known =
      where === undefined ? snapshot.machine.maps.find((it) => it.id === id)?.entries : undefined;
    using map = known === undefined ? snapshot.savedMap(id) : undefined;
    const count =
      map && where !== undefined
        ? await openView(map, settings, context).count(where)
        : (known ?? map?.count ?? 0);
    context.out.result(count, `${count}\n`);
  },
});
