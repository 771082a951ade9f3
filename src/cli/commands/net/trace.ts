import { createPrivateFile, writeFully } from "../../../file";
import { PcapngWriter } from "../../../packet";
import type { Program } from "../../../program";
import { terminalSize } from "../../../sys";
import { type PacketEvent, PacketTrace } from "../../../trace";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, ownKeyword, word } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";
import { STDOUT } from "../../output/streams";
import { programSelector } from "../prog/selector";
import { follow, type Loss, limitKeywords, type Stream, untilTotal } from "../shared/follow";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import type { Selector } from "../shared/selector";
import { warnOfLostSteps } from "../shared/step-view";
import { announce, listeners, TAIL_CALL_MARK } from "../shared/tracing";
import { ALL_NAMESPACES, namespaceWords, POD } from "./arguments";
import { capturePacket, PacketPrinter, printCounts } from "./trace-view";

const STANDARD_OUTPUT = "-";

const filters = keywords({
  netns: ownKeyword(namespaceWords, "Only this network namespace. The default is all."),
  pod: POD,
  dev: ownKeyword(word("IF"), "Only the hooks of the devices of this name."),
  where: {
    ...WHERE,
    description: `Only where this holds, as in 'addr == 10.0.0.5 and verdict == drop'. The members are saddr, daddr,
addr, sport, dport, port, proto, icmp_type, icmp_code, length and verdict.`,
  },
  ...limitKeywords("runs and drops"),
  file: ownKeyword(
    word("FILE"),
    "Also write the packets as pcapng. With -, write only that, to standard output.",
  ),
  summary: ownKeyword(flag, "Print only each program's count of each verdict, at the end."),
  explain: ownKeyword(
    flag,
    "Under each packet, its steps: each access to a hash or a trie, and each helper that routes or changes it. With summary, count the packets by their path.",
  ),
  follow: ownKeyword(
    flag,
    "Keep a packet that has matched once, wherever it goes, under one number.",
  ),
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
  summary:
    "Print each verdict of the XDP, tc, tcx, netkit and cgroup programs, and each drop by the kernel",
  description: `It observes the programs that are attached, and those that come while it runs, through fexit programs that
change nothing, and shows each packet as the program left it. drop, pass, next, redirect and tx match what becomes
of the packet on that hook, whatever the number. A program that is marked ${TAIL_CALL_MARK} makes tail calls, so its verdict may be that of
the last of them.

A drop by the kernel has the hook kernel, its function in place of a program, and its reason in place of a verdict.
PROG leaves those out.`,
  example: "net trace dev eth0 summary duration 5",
  args: { settings },
  async run({ settings }, { out, signals }) {
    const { netns, pod, dev, where, file, summary, explain } = settings;
    if (netns && pod) throw new CommandError("give 'netns' or 'pod', and not both");
    if (summary && file !== undefined)
      throw new CommandError("a summary has no packets to write to a file");
    if (file === STANDARD_OUTPUT && (out.json || terminalSize(STDOUT)))
      throw new CommandError("a capture is binary, and needs a pipe or a file to itself");
    signals.postpone();
    const programId = idOf(settings.program);
    const output = summary ? "counts" : file === undefined ? "events" : "packets";
    using trace = new PacketTrace({
      ...{ netns: pod ?? (netns === ALL_NAMESPACES ? undefined : netns), device: dev, programId },
      ...{ where, output, explain, follow: settings.follow, ...listeners(out) },
    });
    using captureFile =
      file === undefined || file === STANDARD_OUTPUT ? undefined : createPrivateFile(file);
    announce(trace, out);
    const sink = (bytes: Uint8Array): void =>
      captureFile ? writeFully(captureFile.number, bytes, `${file}`) : out.stdout.bytes(bytes);
    const printer =
      file === STANDARD_OUTPUT ? undefined : new PacketPrinter(out, trace.programs, settings);
    const capture = file === undefined ? undefined : new PcapngWriter(sink);
    const total = (): number =>
      trace.counts().reduce((sum, { packets }) => sum + Number(packets), 0);
    const why = "they came too fast; 'where' or 'summary' lightens the load";
    const end = {
      finish(): void {
        trace.detach();
        if (summary) printCounts(trace.counts(), out, explain);
      },
      loss: (): Loss => ({ count: trace.lost, unit: "runs", why }),
    };
    const events: Stream<PacketEvent[]> = {
      ...end,
      batches: (stopper) => trace.batches(stopper),
      print(batch, left) {
        const shown = batch.slice(0, left);
        if (capture) for (const event of shown) capturePacket(capture, event);
        printer?.print(shown);
        return shown.length;
      },
    };
    const seen = summary
      ? await follow(settings, { out, signals }, { ...untilTotal(total), ...end }).then(total)
      : await follow(settings, { out, signals }, events);
    if (seen === 0) capture?.declare("none", "ethernet");
    warnOfLostSteps(trace.lostSteps, out);
    if (trace.unread > 0n)
      out.warn(
        `the headers of ${trace.unread} packets lay in pages that could not be read, so 'where' may have missed them`,
      );
    if (seen === 0) out.note("no packet came that matches");
  },
});

/** A handle that stayed open would keep a replaced program loaded. */
function idOf(selector: Selector<Program> | undefined): number | undefined {
  using program = selector?.openOne();
  return program?.info().id;
}
