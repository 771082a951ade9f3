import { type MonitorEvent, ProgramMonitor } from "../../../monitor";
import { command } from "../../command";
import { either, keywords } from "../../grammar/combinators";
import { reword } from "../../reword";
import { follow, limitKeywords, type Stream, withRest } from "../shared/follow";
import { changeSettings, printChanges } from "./changes";
import { EVENT_COLUMNS, EVENT_HEADING, eventLine, eventRecord } from "./view";

export default command({
  summary: "Print each load and unload, or each change with its author",
  description: `Each line has the time, the program's id, type, name and tag, and the process that loaded
it. No program is too short-lived to be reported, and events that came too fast are counted. It runs
until it is interrupted, and then completes its JSON.

To learn the types of programs that are gone at once, it attaches a small fentry program of its own,
named tsbpf_monitor. Where the kernel refuses that, such a type is shown as a question mark.

With changes, it prints each call that changes a map, a pin or an attachment, with the process, the key and
the value; and each call that fails, with the reason. That takes fexit programs, which only read.`,
  example: "monitor count 10",
  args: {
    settings: either(
      "changes",
      changeSettings,
      keywords(
        limitKeywords("events"),
        (unexpected) => `expected 'changes', 'count' or 'duration', got: '${unexpected}'?`,
      ),
    ),
  },
  async run({ settings }, context) {
    const { out, signals } = context;
    signals.postpone();
    if (settings.isOwn) return await printChanges(settings, context);
    using monitor = reword("can't watch the kernel's BPF events", () => new ProgramMonitor());
    let lost = 0;
    const stream: Stream<readonly MonitorEvent[]> = {
      batches: (stopper) => withRest(monitor.batches(stopper), () => monitor.read()),
      print(events, left) {
        let printed = 0;
        for (const event of events) {
          if (printed === left) break;
          if (out.json) out.item(eventRecord(event));
          else if (out.isCsv) out.table(EVENT_COLUMNS, [eventRecord(event)]);
          else out.text(eventLine(event));
          if (event.kind === "lost") lost += Number(event.count);
          else printed++;
        }
        return printed;
      },
      loss: () => ({ count: lost, unit: "events", why: "their buffer was full", isShown: true }),
    };
    if (out.isCsv) out.table(EVENT_COLUMNS, []);
    else if (!out.json) out.text(EVENT_HEADING);
    await follow(settings, { out, signals }, stream);
  },
});
