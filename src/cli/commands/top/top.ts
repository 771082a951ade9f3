import { ActivitySampler } from "../../../observe";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { keywords, u32 } from "../../grammar/combinators";
import { canDrawScreen } from "../../output/screen";
import { reword } from "../../reword";
import { printSamples, showSamples } from "./loop";
import { SORT_KEYS, type SortKey } from "./view";

const SHORTEST_INTERVAL = 0.01;

const seconds: Argument<number> = {
  syntax: "S",
  parse(words) {
    const text = words.take();
    if (/^(\d+\.?\d*|\.\d+)$/.test(text) && Number(text) >= SHORTEST_INTERVAL) return Number(text);
    throw new CommandError(
      `can't parse ${text} as an interval of ${SHORTEST_INTERVAL} seconds or more`,
    );
  },
};

const sortKey: Argument<SortKey> = {
  syntax: "SORT_KEY",
  terms: [
    {
      name: "SORT_KEY",
      syntax: `{${SORT_KEYS.join(" | ")}}`,
      description:
        "rate is runs per second, time is time per run, and total is runs since top began.",
    },
  ],
  parse(words) {
    const key = SORT_KEYS.find((it) => words.acceptExactly(it));
    if (key) return key;
    throw new CommandError(`can't sort by '${words.take()}'; the keys are ${SORT_KEYS.join(", ")}`);
  },
};

export default command({
  summary: "Show how often each program runs, and how much CPU time it takes",
  description: `The kernel's run statistics are on while top runs, and the sysctl is left alone. A CPU share
of 100 is all of one CPU.

On a terminal it redraws in place, with a history of each program's runs per second. The keys c, r,
t, o, i, n and y sort by cpu, rate, time, total, id, name and type; the arrow and page keys scroll;
q quits. In a pipe, or with --table, -j or --ndjson, it prints one sample after another.`,
  example: "top interval 2 sort rate",
  args: {
    settings: keywords(
      {
        interval: {
          value: seconds,
          description: "Seconds between samples; 1 by default.",
          own: true,
        },
        count: { value: u32("N", "count"), description: "Stop after N samples.", own: true },
        sort: { value: sortKey, description: "The order; cpu by default.", own: true },
      },
      (unexpected) => `expected 'interval', 'count' or 'sort', got: '${unexpected}'?`,
    ),
  },
  async run({ settings: { interval = 1, count = Infinity, sort = "cpu" } }, { out, signals }) {
    const settings = { intervalMs: interval * 1000, count, sort, signal: signals.hold() };
    using sampler = reword("can't collect run statistics", () => new ActivitySampler());
    const present = out.format === "plain" && canDrawScreen() ? showSamples : printSamples;
    await reword("can't collect run statistics", () => present(sampler, settings, out));
  },
});
