import { processText } from "../../../host";
import { type Denial, DenialTrace } from "../../../trace";
import { command } from "../../command";
import { flag, keywords, ownKeyword, word } from "../../grammar/combinators";
import { isoTime, preciseTimeOfDay } from "../../output/clock";
import { type EventColumn, EventTable } from "../../output/event-table";
import { follow, limitKeywords, type Stream } from "../shared/follow";
import { notAKeyword } from "../shared/reading-arguments";
import { seenSteps, stepsCell, warnOfLostSteps } from "../shared/step-view";
import {
  AUTHOR_KEYWORDS,
  announce,
  endpoint,
  listeners,
  programMembers,
  programText,
} from "../shared/tracing";

/** `connect tcp 10.96.0.2:80` */
function operationText({ operation, details }: Denial): string {
  const { proto, address, port, path, device, access, ...rest } = details;
  const named = Object.entries(rest).map(([name, it]) => `${name}=${it}`);
  const place = endpoint(address?.toString(), port === undefined ? port : Number(port));
  return [operation, access, proto, place, device, path, ...named].filter(Boolean).join(" ");
}

const COLUMNS: readonly EventColumn<Denial>[] = [
  { title: "TIME", width: 15, cell: (it) => preciseTimeOfDay(it.time) },
  { title: "PROCESS", width: 20, cell: (it) => processText(it.process) },
  { title: "OPERATION", width: 32, cell: operationText },
  { title: "ERRNO", width: 6, cell: (it) => it.errno },
  { title: "PROGRAM", width: 16, cell: (it) => programText(it.program) },
  { title: "OWNER", cell: (it) => it.owner },
];

export default command({
  summary: "Print each refusal by a cgroup or LSM program, and who got it",
  description: `It observes the programs that can refuse connect, bind, sendmsg, socket, a socket option, a sysctl or a
device, and every BPF LSM program, through fexit programs that change nothing. It picks up those that come while it
runs. For the packets that cgroup programs drop, see net trace.`,
  example: "denials explain duration 5",
  args: {
    settings: keywords(
      {
        ...AUTHOR_KEYWORDS,
        cgroup: ownKeyword(word("DIR"), "Only the processes in this cgroup, or below it."),
        explain: ownKeyword(flag, "Under each refusal, its steps, as in net trace."),
        ...limitKeywords("refusals"),
      },
      notAKeyword,
    ),
  },
  async run({ settings }, { out, signals }) {
    signals.postpone();
    using trace = new DenialTrace({ ...settings, ...listeners(out) });
    announce(trace, out);
    const steps = settings.explain && out.isCsv ? [{ title: "STEPS", cell: stepsCell }] : [];
    const table = new EventTable<Denial>(out, [...COLUMNS, ...steps], seenSteps);
    const stream: Stream<Denial[]> = {
      batches: (stopper) => trace.batches(stopper),
      print(batch, left) {
        const shown = batch.slice(0, left);
        if (!out.json) table.print(shown);
        for (const { time, process, program, ...rest } of out.json ? shown : [])
          out.item({ time: isoTime(time), ...process, ...rest, ...programMembers(program) });
        return shown.length;
      },
      finish: () => trace.detach(),
      loss: () => ({ count: trace.lost, unit: "refusals", why: "they came too fast" }),
    };
    const seen = await follow(settings, { out, signals }, stream);
    warnOfLostSteps(trace.lostSteps, out);
    if (seen === 0) out.note("no program that is traced has refused anything");
  },
});
