import { within } from "../errors";
import type { Program } from "../handles/program";
import { type PacketOutcome, replayPackets } from "../handles/replay";
import { readCapture } from "../host/capture";
import { readSome } from "../host/files";
import { Fd } from "../sys/fd";
import type { RunOptions } from "../sys/test-run";
import { attempt, CommandError } from "./errors";
import type { Output } from "./output/output";
import { STDIN } from "./output/streams";
import { outcomeLabel, packetView, totalLine } from "./views/run";

/** The work of `prog run ... pcap`: each packet's verdict as it comes, and then the totals. */
export function runCapture(program: Program, path: string, options: RunOptions, out: Output): void {
  using file = path === "-" ? undefined : attempt(`failed to open ${path}`, () => Fd.open(path));
  const name = file ? path : "standard input";
  const packets = readCapture((into) => {
    out.stdout.flush();
    return attempt(`failed to read ${name}`, () => readSome(file?.number ?? STDIN, into, name));
  });

  const verdicts = new Map<string, number>();
  let total = 0;
  let refused = 0;
  function* counted(): Generator<PacketOutcome> {
    for (const outcome of replayPackets(program, packets, options)) {
      const label = outcomeLabel(outcome);
      verdicts.set(label, (verdicts.get(label) ?? 0) + 1);
      total++;
      if (outcome.error) refused++;
      yield outcome;
    }
  }
  const listPackets = (): void =>
    attempt("failed to run program", () => within(name, () => out.list(packetView, counted())));

  // Under --ndjson, the packets and the totals are lines of their own.
  const document = out.format === "json" || out.json?.depth ? out.json : undefined;
  document?.beginObject();
  document?.name("packets");
  listPackets();
  const totals = { total, verdicts: Object.fromEntries(verdicts) };
  if (document) document.members(totals);
  else out.result(totals, totalLine(total, verdicts));
  if (refused > 0) throw new CommandError(`the kernel refused ${refused} of ${total} packets`);
  document?.end();
}
