import { within } from "../../../base";
import { readSome } from "../../../file";
import type { ObjectRunner } from "../../../object";
import { readCapture } from "../../../packet";
import {
  type PacketOutcome,
  type Program,
  type ReplayOptions,
  replayPackets,
} from "../../../program";
import { Fd } from "../../../sys";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { STDIN } from "../../output/streams";
import { reword, type Wording } from "../../reword";
import { OutputCapture } from "./run-output";
import { outcomeLabel, packetView, totalLine } from "./run-view";

export const RUN_FAILED: Wording = { prefix: "failed to run program", status: "errno" };

/** The work of `prog run ... pcap`: each packet's verdict as it comes, and then the totals. */
export function runCapture(
  subject: Program | ObjectRunner,
  { input: path, output }: { input: string; output: string | undefined },
  options: ReplayOptions,
  out: Output,
): void {
  using file = path === "-" ? undefined : reword(`failed to open ${path}`, () => Fd.open(path));
  const name = file ? path : "standard input";
  const packets = readCapture((into) => {
    out.stdout.flush();
    return reword(`failed to read ${name}`, () => readSome(file?.number ?? STDIN, into, name));
  });

  using capture =
    output === undefined ? undefined : new OutputCapture(output, file?.number ?? STDIN);
  const onOutput = capture?.add.bind(capture);

  const verdicts = new Map<string, number>();
  let total = 0;
  let refused = 0;
  function* counted(): Generator<PacketOutcome> {
    const all = { ...options, onOutput };
    const outcomes =
      "replay" in subject ? subject.replay(packets, all) : replayPackets(subject, packets, all);
    for (const outcome of outcomes) {
      const label = outcomeLabel(outcome);
      verdicts.set(label, (verdicts.get(label) ?? 0) + 1);
      total++;
      if (outcome.error) refused++;
      yield outcome;
    }
  }
  const listPackets = (): void =>
    reword(RUN_FAILED, () => within(name, () => out.list(packetView, counted())));

  // Under --ndjson, the packets and the totals are lines of their own.
  const document = out.format === "json" || out.json?.depth ? out.json : undefined;
  document?.beginObject();
  document?.name("packets");
  listPackets();
  capture?.start();
  const totals = { total, verdicts: Object.fromEntries(verdicts) };
  if (document) document.members(totals);
  else if (out.isCsv) out.note(totalLine(total, verdicts).trimEnd());
  else out.result(totals, totalLine(total, verdicts));
  if (refused > 0) throw new CommandError(`the kernel refused ${refused} of ${total} packets`);
  document?.end();
}
