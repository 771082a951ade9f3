import { within } from "../../../base";
import { type Verdict, VerifierError } from "../../../object";
import { choosePrograms } from "../../../relocate";
import { Resources } from "../../../sys";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { keywords, needing } from "../../grammar/combinators";
import type { Column } from "../../output/view";
import { OBJECT_KEYWORDS } from "./load-arguments";
import { failureNotes } from "./load-report";
import { configureObject, objectOptions, readObject } from "./load-settings";

type VerdictRecord = {
  readonly file: string;
  readonly program: string;
  readonly section: string;
  readonly verdict: "accepted" | "refused";
  readonly insns_processed: number | undefined;
  readonly total_states: number | undefined;
  readonly peak_states: number | undefined;
  readonly duration_us: number | undefined;
  readonly error: string | undefined;
  readonly source: string | undefined;
};

function verdictRecord({
  file,
  program,
  section,
  failure,
  statistics,
}: Verdict & { file: string }): VerdictRecord {
  return {
    file,
    program,
    section,
    verdict: failure ? "refused" : "accepted",
    insns_processed: statistics?.instructions,
    total_states: statistics?.totalStates,
    peak_states: statistics?.peakStates,
    duration_us: statistics?.microseconds,
    error: failure?.message,
    source: failure instanceof VerifierError ? failure.source : undefined,
  };
}

const columns: Column<VerdictRecord>[] = [
  { title: "FILE", cell: (it) => it.file },
  { title: "PROGRAM", cell: (it) => it.program },
  { title: "VERDICT", cell: (it) => it.verdict },
  { title: "INSNS", cell: (it) => it.insns_processed },
  { title: "STATES", cell: (it) => it.total_states },
  { title: "PEAK", cell: (it) => it.peak_states },
  { title: "TIME(us)", cell: (it) => it.duration_us },
];

const objectFiles: Argument<string[]> = {
  syntax: "OBJ...",
  parse(words) {
    const files = [words.take()];
    while (words.remaining > 0 && !Object.hasOwn(OBJECT_KEYWORDS, words.peek() ?? ""))
      files.push(words.take());
    return files;
  },
};

export default command({
  summary: "Take each program of some objects through the verifier, and pin nothing",
  description: `Each program is loaded by itself, those in ? sections too, and removed again. The report
gives the verdict, the instructions that the verifier processed, its states and its time. The exit
status is 255 if any program is refused.`,
  example: "prog verify app.bpf.o",
  args: {
    files: needing(1, objectFiles),
    settings: keywords(
      OBJECT_KEYWORDS,
      (got) => `expected a keyword of 'prog verify', got: '${got}'?`,
    ),
  },
  run({ files, settings }, context) {
    const { out } = context;
    using borrowed = new Resources();
    const options = objectOptions(settings, context, borrowed);
    const objects = files.map((file) => {
      const object = readObject(file, context);
      return within(file, () => {
        choosePrograms(object.spec, options.only);
        return { file, object: configureObject(object, settings, context) };
      });
    });
    const verdicts = objects.flatMap(({ file, object }) =>
      object
        .verify({ ...options, onWarning: (message) => out.warn(`${file}: ${message}`) })
        .map((it) => ({ file, ...it })),
    );
    const records = verdicts.map(verdictRecord);
    const notes = verdicts.flatMap(({ failure }) =>
      failure ? failureNotes(failure, context) : [],
    );

    if (out.json) out.list({ columns, plain: () => "" }, records);
    else out.table(columns, records);

    const refused = records.filter(({ verdict }) => verdict === "refused").length;
    if (refused === 0) return;
    // In JSON the records hold the errors, and a second value would spoil it.
    if (out.json) throw new CommandError("");
    throw new CommandError(`${refused} of ${records.length} programs were refused`, { notes });
  },
});
