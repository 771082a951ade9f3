import { groupBy } from "../../../base";
import type { Program, StepPlace } from "../../../program";
import { durationText, printable } from "../../../text";
import { LineProfiler, type LineSamples } from "../../../trace";
import type { Context } from "../../command";
import { flag, keywords, ownKeyword } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { follow, limitKeywords, untilTotal } from "../shared/follow";
import { notAKeyword } from "../shared/reading-arguments";
import { lineText } from "../shared/step-view";

/** Fewer give shares that are off by more than ten points. */
const FEW_SAMPLES = 100;

export const lineSettings = keywords(
  {
    ...limitKeywords("samples"),
    folded: ownKeyword(flag, "With lines: a line for each stack, as flame graphs take it."),
  },
  notAKeyword,
);

type LineTime = StepPlace & { samples: number; ns: number; percent: number; in_helpers: number };

const COLUMNS: readonly Column<LineTime>[] = [
  { title: "SHARE", cell: (it) => `${it.percent.toFixed(1)}%` },
  { title: "TIME", cell: (it) => durationText(BigInt(it.ns)) },
  { title: "SAMPLES", cell: (it) => it.samples },
  { title: "IN HELPERS", cell: (it) => it.in_helpers },
  { title: "PROGRAM", cell: (it) => it.program },
  { title: "LINE", cell: lineText },
  { title: "SOURCE", cell: (it) => it.text },
];

const sum = (all: readonly LineSamples[], member: "samples" | "ns" = "samples"): number =>
  all.reduce((total, it) => total + it[member], 0);

function printLines(stacks: readonly LineSamples[], out: Output): void {
  const byLine = groupBy(stacks, ({ stack }) => JSON.stringify(stack.at(-1)));
  const total = sum(stacks);
  const lines = Array.from(
    byLine.values(),
    (all): LineTime => ({
      ...(all[0]?.stack.at(-1) as StepPlace),
      ...{
        samples: sum(all),
        ns: sum(all, "ns"),
        percent: Math.round((1000 * sum(all)) / total) / 10,
      },
      in_helpers: sum(all.filter(({ helper }) => helper !== undefined)),
    }),
  ).sort((a, b) => b.samples - a.samples);
  if (out.json) for (const line of lines) out.item(line);
  else if (lines.length > 0) out.table(COLUMNS, lines);
}

function printFolded(stacks: readonly LineSamples[], out: Output): void {
  for (const it of stacks) {
    const frames = it.stack.flatMap((place) => [
      place.function ?? place.program,
      ...(place.file ? [lineText(place)] : []),
    ]);
    const names = [...frames, ...(it.helper === undefined ? [] : [it.helper])].map((name) =>
      name.replaceAll(";", ":"),
    );
    out.result(it, `${printable(names.join(";"))} ${it.samples}\n`);
  }
}

/** The work of `prog profile PROG lines`. */
export async function profileLines(
  program: Program,
  settings: ReturnType<typeof lineSettings.parse>,
  context: Context,
): Promise<void> {
  const { out } = context;
  using profiler = new LineProfiler(program, settings);
  let total = 0;
  const finish = (): void => {
    const stacks = profiler.read();
    total = sum(stacks);
    (settings.folded ? printFolded : printLines)(stacks, out);
  };
  const loss = () => ({ count: profiler.lost, unit: "samples", why: "their buffer was full" });
  await follow(settings, context, { ...untilTotal(() => sum(profiler.read())), finish, loss });
  if (total === 0) out.warn("no sample fell into the program: it has not run, or too briefly");
  else if (total < FEW_SAMPLES)
    out.warn(`only ${total} samples fell into the program, so the shares are rough`);
}
