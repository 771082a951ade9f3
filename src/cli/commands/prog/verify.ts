import { within } from "../../../base";
import { compareWithBaseline, type ReportEntry, readBaseline } from "../../../object";
import { choosePrograms } from "../../../relocate";
import { Resources } from "../../../sys";
import { someOf } from "../../../text";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { needing } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { failureNotes } from "./load-report";
import { configureEach, objectOptions, readObject } from "./load-settings";
import { objectFiles, type VerifySettings, verifySettings } from "./verify-arguments";
import { printReport, type VerdictRecord, verdictRecord } from "./verify-view";

function compared(
  records: readonly VerdictRecord[],
  baseline: readonly ReportEntry[],
  { threshold }: VerifySettings,
  out: Output,
): VerdictRecord[] {
  const { changes, missing } = compareWithBaseline(records, baseline, threshold);
  if (missing.length > 0)
    out.warn(
      `in the baseline, and not verified now: ${someOf(missing.map((it) => `${it.program} of ${it.file}`))}`,
    );
  return records.map((record, index) => ({ ...record, baseline: changes[index] }));
}

export default command({
  summary: "Take each program of some objects through the verifier, and pin nothing",
  description: `Each program is loaded by itself, those in ? sections too, and removed again. The report
gives the verdict, the instructions that the verifier processed, its states and its time, and the
program's stack depth, size and JIT size. A refusal is explained in the terms of the source. Without
a baseline, the exit status is 255 if any program is refused.

set and resize apply to those objects that have the name.`,
  example: "prog verify app.bpf.o baseline main.json threshold 10",
  args: { files: needing(1, objectFiles), settings: verifySettings },
  run({ files, settings }, context) {
    const { out } = context;
    const asked = {
      baseline: settings.baseline !== undefined,
      hotspots: Boolean(settings.hotspots),
    };
    if (settings.threshold !== undefined && !asked.baseline)
      throw new CommandError("'threshold' needs 'baseline'");
    if (out.isCsv && asked.baseline && asked.hotspots)
      throw new CommandError("CSV holds one table: give 'baseline' or 'hotspots'");
    const baseline = settings.baseline === undefined ? undefined : readBaseline(settings.baseline);

    using borrowed = new Resources();
    const options = { ...objectOptions(settings, context, borrowed), hotspots: settings.hotspots };
    const objects = files.map((file) => {
      const object = readObject(file, context);
      within(file, () => choosePrograms(object.spec, options.only));
      return { file, object };
    });
    const verdicts = configureEach(objects, settings, context).flatMap(({ file, object }) =>
      object
        .verify({ ...options, onWarning: (message) => out.warn(`${file}: ${message}`) })
        .map((verdict) => ({ file, verdict })),
    );
    const measured = verdicts.map(({ file, verdict }) => verdictRecord(file, verdict));
    const records = baseline ? compared(measured, baseline, settings, out) : measured;
    printReport(records, asked, out);

    const fails = records.map((it) => it.baseline?.regression ?? it.verdict === "refused");
    const failed = verdicts.filter((_, index) => fails[index]);
    if (failed.length === 0) return;
    // In JSON the records hold the errors, and a second value would spoil it.
    if (out.json) throw new CommandError("");
    const notes = failed.flatMap(({ verdict: { failure } }) =>
      failure ? failureNotes(failure, context) : [],
    );
    const what = baseline ? "are worse than in the baseline" : "were refused";
    throw new CommandError(`${failed.length} of ${records.length} programs ${what}`, { notes });
  },
});
