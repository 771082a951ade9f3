import { MapWatcher } from "../../../query";
import { sleep } from "../../../sys";
import { command } from "../../command";
import { seconds, u32 } from "../../grammar/combinators";
import { PacedOutput } from "../../output/paced";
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
        interval: {
          value: seconds("an interval"),
          description: "Seconds between two readings. The default is 1.",
          own: true,
        },
        count: { value: u32("N", "count"), description: "Stop after N intervals.", own: true },
        where: WHERE,
      },
      notAKeyword,
    ),
  },
  async run({ map: selector, settings }, context) {
    const { out, signals } = context;
    const { interval = 1, count = Infinity, where } = settings;
    using map = selector.openOne();
    const signal = signals.hold();
    let due = performance.now() + 1000 * interval;
    const watcher = await MapWatcher.start(openView(map, settings, context), { where });
    out.note(`watching ${entriesText(watcher.size)}`);
    using paced = new PacedOutput(out, signal);
    let printed = 0;
    out.beginList();
    for (let done = 0; done < count; done++) {
      await paced.flush();
      await sleep(Math.max(due - performance.now(), 1), signal);
      if (signal.aborted) break;
      due = performance.now() + 1000 * interval;
      const { changes, seconds } = await watcher.sample();
      if (changes.length > 0)
        printChanges(changes, out, { epochSeconds: Date.now() / 1000, seconds });
      printed += changes.length;
    }
    out.endList();
    if (printed === 0 && !out.json && !out.isCsv) out.text("nothing changed\n");
    await paced.flush();
  },
});
