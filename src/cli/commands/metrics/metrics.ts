import { StagedFile } from "../../../file";
import { collectMapMetrics, collectMetrics, DEFAULT_SERIES_LIMIT } from "../../../monitor";
import { Resources } from "../../../sys";
import { command } from "../../command";
import { flag, keywords, ownKeyword, sequence, u32, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import { mapSelector } from "../map/selector";
import { keywordsWithReading, openView } from "../map/view-arguments";
import { WHERE } from "../shared/reading-arguments";
import { exposition, sampleRecords, sampleView } from "./view";

const MAP_KEYWORDS = {
  where: WHERE,
  limit: ownKeyword(
    u32("N", "limit"),
    `At most N series for the map. The default is ${DEFAULT_SERIES_LIMIT}.`,
  ),
} as const;

export default command({
  summary: "Print programs, maps and links in Prometheus's text format",
  description: `The metrics are run counts and times, memory, capacity, and the hook of each link. The
kernel counts runs only while the sysctl kernel.bpf_stats_enabled is 1, or a process such as top
asks it to; this command changes neither.`,
  example: "metrics file bpf.prom",
  args: {
    settings: keywords(
      {
        file: ownKeyword(
          word("FILE"),
          "Replace FILE in one step, as node_exporter's textfile collector needs.",
        ),
        entries: ownKeyword(
          flag,
          "Also count the entries of each map that can fill up, by reading it.",
        ),
        map: {
          value: sequence({
            selector: mapSelector("read"),
            settings: keywordsWithReading(MAP_KEYWORDS),
          }),
          description:
            "Also export the numbers in a map's values, labelled by the members of its key.",
          own: true,
          repeats: true,
        },
      },
      (unexpected) => `expected 'file', 'entries' or 'map', got: '${unexpected}'?`,
    ),
  },
  async run({ settings: { file, entries, map } }, context) {
    const { out, signals } = context;
    using resources = new Resources();
    const requests = map.map(({ selector, settings }) => ({
      view: openView(resources.add(selector.openOne()), settings, context),
      where: settings.where,
      limit: settings.limit,
    }));
    const families = [
      ...reword("can't list BPF objects", () => collectMetrics({ entries })),
      ...(await collectMapMetrics(requests, { onWarning: out.warn })),
    ];
    if (file !== undefined) {
      // A signal must not leave the temporary file behind.
      signals.hold();
      reword(`can't write ${file}`, () => {
        using staged = new StagedFile(file);
        staged.write(Buffer.from(exposition(families)));
        staged.commit();
      });
      out.done();
    } else if (out.format === "plain") {
      out.text(exposition(families));
    } else {
      out.list(sampleView, sampleRecords(families));
    }
  },
});
