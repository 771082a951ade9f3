import { ActivitySampler, MapUsageSampler, mapUsageOf } from "../../../monitor";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, ownKeyword, seconds } from "../../grammar/combinators";
import { canDrawScreen } from "../../output/screen";
import { reword } from "../../reword";
import { limitKeywords } from "../shared/follow";
import { printSamples, showSamples } from "./loop";
import { MAP_SORT_KEYS, mapsSubject } from "./maps";
import { programsSubject } from "./programs";
import { SORT_KEYS } from "./view";

const sortKey: Argument<string> = {
  syntax: "SORT_KEY",
  terms: [
    {
      name: "SORT_KEY",
      syntax: `{${[...new Set([...SORT_KEYS, ...MAP_SORT_KEYS])].join(" | ")}}`,
      description: `rate is runs per second, time is time per run, and total is runs since top began.
memory, fill, growth and owner are for maps.`,
    },
  ],
  parse: (words) => words.take(),
};

function keyAmong<K extends string>(keys: readonly K[], typed: string | undefined): K {
  const key = keys.find((it) => typed === undefined || it === typed);
  if (key) return key;
  throw new CommandError(`can't sort by '${typed}'; the keys are ${keys.join(", ")}`);
}

export default command({
  summary: "Show how often each program runs, or how much memory each map takes",
  description: `The kernel's run statistics are on while top runs, and the sysctl is left alone. A CPU share
of 100 is all of one CPU.

On a terminal it redraws in place, with a history of each program's runs per second. The keys c, r,
t, o, i, n and y sort by cpu, rate, time, total, id, name and type; the arrow and page keys scroll;
q quits. In a pipe, or with --table, -j or --ndjson, it prints one sample after another.

top maps shows each map's memory, fill, growth and owner, with totals by owner. It reads every map that
can fill up for each sample. A key's first letter sorts by it. Memory that the kernel does not measure
is estimated, and marked with ~, or with >~ if it is only a lower bound.`,
  example: "top interval 2 sort rate",
  args: {
    settings: keywords(
      {
        maps: ownKeyword(flag, "Show maps, and not programs."),
        interval: ownKeyword(seconds("an interval"), "Seconds between samples; 1 by default."),
        ...limitKeywords("samples"),
        sort: ownKeyword(sortKey, "The order; by default cpu, and memory for maps."),
      },
      (unexpected) =>
        `expected 'maps', 'interval', 'count', 'duration' or 'sort', got: '${unexpected}'?`,
    ),
  },
  fromSnapshot({ settings: { maps, sort } }, { out }, { machine }) {
    if (!maps)
      throw new CommandError("a snapshot is one moment, so only 'top maps' works with --from");
    const subject = mapsSubject(
      { sample: () => mapUsageOf(machine) },
      keyAmong(MAP_SORT_KEYS, sort),
    );
    out.beginList();
    subject.print(subject.sample(), out);
    out.endList();
  },
  async run({ settings: { maps, interval = 1, sort, ...limits } }, context) {
    const { out, signals } = context;
    signals.postpone();
    const settings = { intervalMs: interval * 1000, ...limits };
    const present = out.format === "plain" && canDrawScreen() ? showSamples : printSamples;
    if (maps) {
      const key = keyAmong(MAP_SORT_KEYS, sort);
      return reword("can't list BPF objects", () =>
        present(mapsSubject(new MapUsageSampler(), key), settings, context),
      );
    }
    const key = keyAmong(SORT_KEYS, sort);
    using sampler = reword("can't collect run statistics", () => new ActivitySampler());
    await reword("can't collect run statistics", () =>
      present(programsSubject(sampler, key), settings, context),
    );
  },
});
