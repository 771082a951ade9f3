import { SystemError, within } from "../../../base/errors";
import { readSome } from "../../../file/input";
import { readCapture } from "../../../packet/capture";
import type { Program } from "../../../program/program";
import { type PacketOutcome, replayPackets } from "../../../program/replay";
import { Fd } from "../../../sys/fd";
import { ENOTSUPP } from "../../../sys/internal-errno";
import type { RunOptions } from "../../../sys/test-run";
import { attempt, CommandError, errnoStatus } from "../../errors";
import type { Output } from "../../output/output";
import { STDIN } from "../../output/streams";
import { outcomeLabel, packetView, totalLine } from "./run-view";

/** Words the kernel's refusal of a run as bpftool does, which exits with its errno. */
export function attemptRun<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    throw new CommandError(`failed to run program: ${error.reason}`, {
      notes:
        error.errno === ENOTSUPP ? ["the kernel cannot run programs of this type on request"] : [],
      status: errnoStatus(error.errno),
      cause: error,
    });
  }
}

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
    attemptRun(() => within(name, () => out.list(packetView, counted())));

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
