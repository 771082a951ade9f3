import { SystemError } from "../../../base";
import { requireTracefs } from "../../../host";
import type { Program, ProgramStream } from "../../../program";
import { printable } from "../../../text";
import { TracePipe } from "../../../trace";
import { EINVAL } from "../../../uapi";
import { type Context, command } from "../../command";
import { UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, optional, sequence } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { PacedOutput } from "../../output/paced";
import { type Failure, reword } from "../../reword";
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

async function followTracePipe({ out, options, signals }: Context): Promise<void> {
  out.beginList();
  const tracefs = requireTracefs({ mayMount: !options.nomount });
  const interrupted = signals.hold();
  using pipe = reword("could not open trace pipe", () => new TracePipe(tracefs));
  using paced = new PacedOutput(out, interrupted);
  await reword("failed to read content from trace pipe", async () => {
    for await (const lines of pipe.read(interrupted)) {
      if (out.json) for (const line of lines) out.item(line);
      else out.text(plainText(lines));
      await paced.flush();
    }
  });
  out.endList();
  await paced.flush();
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
  args: {
    source: optional(sequence({ stream: streamName, selector: needing(2, programSelector) })),
  },
  async run({ source }, context) {
    if (!source) return followTracePipe(context);
    using program = source.selector.openOne();
    printStream(program, source.stream, context.out);
  },
});
