import { MapWatcher } from "../../../query";
import { command } from "../../command";
import { ownKeyword, seconds } from "../../grammar/combinators";
import { follow, limitKeywords, ticks, withRest } from "../shared/follow";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import { entriesText, printChanges } from "./change-view";
import { leadingMap } from "./selector";
import { keywordsWithReading, openView } from "./view-arguments";

export default command({
  summary: "Print a map's entries as they are added, changed and removed",
  description: `It reads the whole map at each interval, so it misses what comes and goes in between. A line
starts with + for an added entry, with - for a removed one, and with ~ for a changed one, which has the rate of
each counter. Values are as under --human.`,
  example: "map watch name counts interval 0.5 count 4",
  args: {
    map: leadingMap("read"),
    settings: keywordsWithReading(
      {
        interval: ownKeyword(
          seconds("an interval"),
          "Seconds between two readings. The default is 1.",
        ),
        ...limitKeywords("intervals"),
        where: WHERE,
      },
      notAKeyword,
    ),
  },
  async run({ map: selector, settings }, context) {
    const { out, signals } = context;
    const { interval = 1, where } = settings;
    using map = selector.openOne();
    signals.postpone();
    const watcher = await MapWatcher.start(openView(map, settings, context, true), { where });
    out.note(`watching ${entriesText(watcher.size)}`);
    let printed = 0;
    const print = async (): Promise<number> => {
      const { changes, seconds } = await watcher.sample();
      if (changes.length > 0)
        printChanges(changes, out, { epochSeconds: Date.now() / 1000, seconds });
      printed += changes.length;
      return 1;
    };
    // However it ends, a last reading has what changed until then.
    await follow<unknown>(settings, context, {
      batches: (stopper) => withRest<unknown>(ticks(1000 * interval, stopper), () => true),
      print,
    });
    if (printed === 0 && !out.json && !out.isCsv) out.text("nothing changed\n");
  },
});
