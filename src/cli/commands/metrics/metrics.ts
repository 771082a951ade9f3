import { StagedFile } from "../../../file";
import { collectMetrics } from "../../../observe";
import { command } from "../../command";
import { flag, keywords, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import { exposition, sampleRecords, sampleView } from "./view";

export default command({
  summary: "Print programs, maps and links in Prometheus's text format",
  description: `The metrics are run counts and times, memory, capacity, and the hook of each link. The
kernel counts runs only while the sysctl kernel.bpf_stats_enabled is 1, or a process such as top
asks it to; this command changes neither.`,
  example: "metrics file bpf.prom",
  args: {
    settings: keywords(
      {
        file: {
          value: word("FILE"),
          description: "Replace FILE in one step, as node_exporter's textfile collector needs.",
          own: true,
        },
        entries: {
          value: flag,
          description: "Also count the entries of each map that can fill up, by reading it.",
          own: true,
        },
      },
      (unexpected) => `expected 'file' or 'entries', got: '${unexpected}'?`,
    ),
  },
  run({ settings: { file, entries } }, { out, signals }) {
    const families = reword("can't list BPF objects", () => collectMetrics({ entries }));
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
