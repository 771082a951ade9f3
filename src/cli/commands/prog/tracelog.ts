import { SystemError } from "../../../base";
import { requireTracefs } from "../../../host";
import type { Program, ProgramStream } from "../../../program";
import { printable } from "../../../text";
import { TracePipe } from "../../../trace";
import { EINVAL } from "../../../uapi";
import { type Context, command } from "../../command";
import { UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { keywords, needing, sequence } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { type Failure, reword } from "../../reword";
import { follow, type Limits, limitKeywords, type Stream } from "../shared/follow";
import { programSelector } from "./selector";

const streamName: Argument<ProgramStream> = {
  syntax: "{stdout | stderr}",
  terms: [
    { name: "stdout", description: "What the program wrote to its output stream." },
    { name: "stderr", description: "Its error stream, where the kernel also reports its faults." },
  ],
  parse(words) {
    const name = (["stdout", "stderr"] as const).find((it) => words.accept(it));
    if (!name) throw new UsageError();
    return name;
  },
};

function plainText(lines: readonly string[]): string {
  return lines.map((line) => line.replace(/[^\n]+/, printable)).join("");
}

const limits = keywords(limitKeywords("lines"), (word) => `what is '${word}'?`);

const source = sequence({ stream: streamName, selector: needing(2, programSelector) });

const sourceOrLimits: Argument<Limits | ReturnType<typeof source.parse>> = {
  syntax: `[${source.syntax} | ${limits.syntax}]`,
  terms: [...(source.terms ?? []), ...(limits.terms ?? [])],
  parse: (words) =>
    (["count", "duration", undefined].includes(words.peek()) ? limits : source).parse(words),
};

async function followTracePipe(limits: Limits, context: Context): Promise<void> {
  const { out, options, signals } = context;
  signals.postpone();
  let lost = 0;
  // bpftool has begun its array by the time that it fails.
  const open = (): TracePipe => {
    try {
      const tracefs = requireTracefs({ mayMount: !options.nomount });
      return reword("could not open trace pipe", () => new TracePipe(tracefs));
    } catch (error) {
      out.beginList();
      throw error;
    }
  };
  using pipe = open();
  const stream: Stream<string[]> = {
    batches: ({ signal }) => pipe.read(signal),
    print(all, left) {
      const lines = all.slice(0, left);
      for (const line of lines)
        lost += Number(/^CPU:\d+ \[LOST (\d+) EVENTS\]/.exec(line)?.[1] ?? 0);
      if (out.json) for (const line of lines) out.item(line);
      else out.text(plainText(lines));
      return lines.length;
    },
    loss: () => ({
      count: lost,
      unit: "lines",
      why: "the kernel's buffer was full",
      isShown: true,
    }),
  };
  await reword("failed to read content from trace pipe", () => follow(limits, context, stream));
}

function printStream(program: Program, stream: ProgramStream, out: Output): void {
  const message = ({ errno, reason }: Failure): string =>
    errno === EINVAL
      ? "this kernel has no program streams: they came with Linux 6.17"
      : `can't read the program's ${stream}: ${reason}`;
  const text = reword({ message, only: SystemError }, () => program.readStream(stream)).toString();
  const lines = text.match(/[^\n]*\n|[^\n]+/g) ?? [];
  if (out.json) {
    out.beginList();
    for (const line of lines) out.item(line);
    out.endList();
  } else if (stream === "stdout") out.text(plainText(lines));
  else out.stderr(plainText(lines));
}

export default command({
  summary: "Follow the kernel's trace pipe, or print one program's stream",
  description: `Without arguments, it prints what programs write with bpf_printk, and whatever else
the kernel traces, until it is interrupted. tracefs is mounted if need be, unless -n forbids it.

With a stream and a program, it prints what is waiting there to the standard stream of the same
name, and ends. That needs Linux 6.17. Either way, what has been read is gone from the kernel.`,
  example: "prog tracelog",
  args: { source: sourceOrLimits },
  async run({ source }, context) {
    if (!("stream" in source)) return followTracePipe(source, context);
    using program = source.selector.openOne();
    printStream(program, source.stream, context.out);
  },
});
