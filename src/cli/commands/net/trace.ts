import { createPrivateFile, writeFully } from "../../../file";
import type { NamespaceChoice } from "../../../host";
import { PcapngWriter } from "../../../packet";
import type { Program } from "../../../program";
import { sleep, terminalSize } from "../../../sys";
import { PacketTrace } from "../../../trace";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, u32, word } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";
import type { Output } from "../../output/output";
import { PacedOutput } from "../../output/paced";
import { STDOUT } from "../../output/streams";
import { programSelector } from "../prog/selector";
import { DURATION, notAKeyword, WHERE } from "../shared/reading-arguments";
import type { Selector } from "../shared/selector";
import { Stopper } from "../shared/stopping";
import { capturePacket, PacketPrinter, printCounts, TAIL_CALL_MARK } from "./trace-view";

const COUNT_POLL_MS = 50;
const STANDARD_OUTPUT = "-";

const netns: Argument<NamespaceChoice | undefined> = {
  syntax: "{all | NETNS_NAME | pid PID}",
  parse(words) {
    if (words.acceptExactly("all")) return undefined;
    return words.acceptExactly("pid") ? { pid: words.takeU32("PID") } : words.take();
  },
};

const filters = keywords({
  netns: {
    value: netns,
    description: "Only this network namespace. The default is all.",
    own: true,
  },
  dev: { value: word("IF"), description: "Only the devices of this name.", own: true },
  where: {
    ...WHERE,
    description: `Only where this holds, as in 'addr == 10.0.0.5 and verdict == drop'. The members are saddr, daddr,
addr, sport, dport, port, proto, length and verdict.`,
  },
  count: { value: u32("N", "count"), description: "Stop after N runs.", own: true },
  duration: DURATION,
  file: {
    value: word("FILE"),
    description: "Also write the packets as pcapng. With -, write only that, to standard output.",
    own: true,
  },
  summary: {
    value: flag,
    description: "Print only each program's count of each verdict, at the end.",
    own: true,
  },
});

type Settings = Partial<ReturnType<typeof filters.parse>> & { program?: Selector<Program> };

/** A program may stand anywhere among the keywords. */
const settings: Argument<Settings> = {
  syntax: filters.syntax.replace("[where", "[PROG] [where"),
  terms: [...(filters.terms ?? []), ...(programSelector.terms ?? [])],
  parse(words) {
    const before = filters.parse(words);
    if (words.remaining === 0) return before;
    if (!["id", "pinned", "tag", "name"].some((it) => abbreviates(words.peek(), it)))
      throw new CommandError(notAKeyword(words.take()));
    const program = programSelector.parse(words);
    const after = filters.parse(words);
    if (before.where !== undefined && after.where !== undefined)
      throw new CommandError(WHERE.twice);
    if (words.remaining > 0) throw new CommandError(notAKeyword(words.take()));
    return { ...before, ...after, program };
  },
};

export default command({
  summary: "Print each verdict of the XDP, tc, tcx, netkit and cgroup programs on packets",
  description: `It observes the programs that are attached when it starts, through fexit programs that change
nothing, and shows each packet as the program left it. drop, pass, next, redirect and tx match each hook's own
word for that verdict. A program that is marked ${TAIL_CALL_MARK} makes tail calls, so its verdict may be that of
the last of them.`,
  example: "net trace dev eth0 summary duration 5",
  args: { settings },
  async run({ settings }, { out, signals }) {
    const { netns, dev, where, file, summary, duration, count = Infinity } = settings;
    if (summary && file !== undefined)
      throw new CommandError("a summary has no packets to write to a file");
    if (file === STANDARD_OUTPUT && (out.json || terminalSize(STDOUT)))
      throw new CommandError("a capture is binary, and needs a pipe or a file to itself");
    const arrival = signals.hold();
    using program = settings.program?.openOne();
    const output = summary ? "counts" : file === undefined ? "events" : "packets";
    using trace = new PacketTrace({
      netns,
      device: dev,
      programId: program?.info().id,
      where,
      output,
    });
    using captureFile =
      file === undefined || file === STANDARD_OUTPUT ? undefined : createPrivateFile(file);
    announce(trace, out);
    using stopper = new Stopper(arrival, duration);
    using paced = new PacedOutput(out, arrival);
    out.beginList();
    await paced.flush();
    const sink = (bytes: Uint8Array): void =>
      captureFile ? writeFully(captureFile.number, bytes, `${file}`) : out.stdout.bytes(bytes);
    const outputs = {
      printer: file === STANDARD_OUTPUT ? undefined : new PacketPrinter(out, trace.programs),
      capture: file === undefined ? undefined : new PcapngWriter(sink),
    };
    const seen = summary
      ? await summarize(trace, count, stopper, out)
      : await stream(trace, count, stopper, outputs, paced);
    trace.detach();
    const { lost } = trace;
    if (lost > 0n && out.json) out.item({ lost });
    out.endList();
    if (lost > 0n) out.warn(`${lost} runs were missed; 'where' or 'summary' lightens the load`);
    if (seen === 0) out.note("no packet came that matches");
    await paced.flush();
  },
});

function announce({ programs, untraced }: PacketTrace, out: Output): void {
  for (const line of untraced) out.warn(line);
  const callers = programs.filter(({ makesTailCalls }) => makesTailCalls).length;
  const tails =
    callers > 0
      ? `; those marked ${TAIL_CALL_MARK} make tail calls, and get the verdict of the last`
      : "";
  out.note(`tracing ${programs.length} program${programs.length === 1 ? "" : "s"}${tails}`);
}

/** Gives the number of runs. */
async function stream(
  trace: PacketTrace,
  count: number,
  stopper: Stopper,
  { printer, capture }: { printer: PacketPrinter | undefined; capture: PcapngWriter | undefined },
  paced: PacedOutput,
): Promise<number> {
  let seen = 0;
  for await (const batch of count > 0 ? trace.batches(stopper) : []) {
    const events = batch.slice(0, count - seen);
    if (capture) for (const event of events) capturePacket(capture, event);
    printer?.print(events);
    await paced.flush();
    seen += events.length;
    if (seen === count) break;
  }
  if (seen === 0) capture?.declare("none", "ethernet");
  return seen;
}

async function summarize(
  trace: PacketTrace,
  count: number,
  { signal }: Stopper,
  out: Output,
): Promise<number> {
  const total = (): number => trace.counts().reduce((sum, { packets }) => sum + Number(packets), 0);
  while (!signal.aborted && total() < count)
    await sleep(count === Infinity ? Infinity : COUNT_POLL_MS, signal);
  trace.detach();
  printCounts(trace.counts(), out);
  return total();
}
