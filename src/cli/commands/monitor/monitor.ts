import { type MonitorEvent, ProgramMonitor } from "../../../monitor";
import { command } from "../../command";
import { keywords, u32 } from "../../grammar/combinators";
import { PacedOutput } from "../../output/paced";
import { reword } from "../../reword";
import { EVENT_COLUMNS, EVENT_HEADING, eventLine, eventRecord } from "./view";

export default command({
  summary: "Print each load and unload of a program as it happens",
  description: `Each line has the time, the program's id, type, name and tag, and the process that loaded
it. No program is too short-lived to be reported, and events that came too fast are counted. It runs
until it is interrupted, and then completes its JSON.

To learn the types of programs that are gone at once, it attaches a small fentry program of its own,
named tsbpf_monitor. Where the kernel refuses that, such a type is shown as a question mark.`,
  example: "monitor count 10",
  args: {
    settings: keywords(
      { count: { value: u32("N", "count"), description: "Stop after N events.", own: true } },
      (unexpected) => `expected 'count', got: '${unexpected}'?`,
    ),
  },
  async run({ settings: { count = Infinity } }, { out, signals }) {
    const signal = signals.hold();
    using monitor = reword("can't watch the kernel's BPF events", () => new ProgramMonitor());
    using paced = new PacedOutput(out, signal);
    let left = count;
    const print = (events: readonly MonitorEvent[] = []): Promise<void> => {
      for (const event of events) {
        if (left === 0) break;
        if (out.json) out.item(eventRecord(event));
        else if (out.isCsv) out.table(EVENT_COLUMNS, [eventRecord(event)]);
        else out.text(eventLine(event));
        if (event.kind !== "lost") left--;
      }
      return paced.flush();
    };
    if (out.isCsv) out.table(EVENT_COLUMNS, []);
    else if (!out.json) out.text(EVENT_HEADING);
    out.beginList();
    await print();
    for await (const batch of left > 0 ? monitor.batches({ signal }) : []) {
      await print(batch);
      if (left === 0) break;
    }
    await print(monitor.read());
    out.endList();
    await paced.flush();
  },
});
