import { basename } from "node:path";
import { FormatError } from "../base/errors";
import type { ReportEntry } from "./baseline-file";

/** How one program differs from its entry in a baseline. */
export type BaselineChange = {
  /** `fixed` was refused and is accepted. `states` has as many instructions as before, and other states. */
  readonly change: "none" | "new" | "refused" | "fixed" | "grown" | "shrunk" | "states";
  /** A new refusal, or growth past the threshold. */
  readonly regression: boolean;
  /** Of the instructions processed, where both were accepted. */
  readonly percent: number | undefined;
  readonly before: ReportEntry | undefined;
};

export interface BaselineComparison {
  /** One for each of the present entries, in their order. */
  readonly changes: readonly BaselineChange[];
  /** The baseline's entries that no present one matches. */
  readonly missing: readonly ReportEntry[];
}

/**
 * Compares a report with an earlier one. A program is matched by its name and its file's path, or
 * else the file's last component, which is all that veristat keeps. `threshold` is in percent.
 * @throws FormatError if several entries of the baseline fit one program equally well.
 * @kernel none
 */
export function compareWithBaseline(
  present: readonly ReportEntry[],
  baseline: readonly ReportEntry[],
  threshold = 0,
): BaselineComparison {
  const keyOf = ({ file, program }: ReportEntry): string => `${basename(file)}/${program}`;
  const namesakes = new Map<string, ReportEntry[]>();
  for (const entry of baseline) {
    const known = namesakes.get(keyOf(entry));
    if (known) known.push(entry);
    else namesakes.set(keyOf(entry), [entry]);
  }
  const presentFiles = new Set(present.map(({ file }) => file));

  const changes = present.map((now) => {
    const all = namesakes.get(keyOf(now)) ?? [];
    const exact = all.find(({ file }) => file === now.file);
    const [before, other] = exact ? [exact] : all.filter(({ file }) => !presentFiles.has(file));
    if (other)
      throw new FormatError(
        `the baseline has '${now.program}' in several files named ${basename(now.file)}, and none is ${now.file}`,
      );
    return changeOf(now, before, threshold);
  });
  const matched = new Set(changes.map(({ before }) => before));
  return { changes, missing: baseline.filter((it) => !matched.has(it)) };
}

function changeOf(
  now: ReportEntry,
  before: ReportEntry | undefined,
  threshold: number,
): BaselineChange {
  const result = (
    change: BaselineChange["change"],
    regression = false,
    percent?: number,
  ): BaselineChange => ({ change, regression, percent, before });
  if (now.verdict === "refused")
    return before?.verdict === "refused" ? result("none") : result("refused", true);
  if (!before) return result("new");
  if (before.verdict === "refused") return result("fixed");

  const old = before.insns_processed ?? 0;
  const growth = (now.insns_processed ?? 0) - old;
  const percent = old > 0 ? Math.round((10_000 * growth) / old) / 100 : undefined;
  if (growth !== 0)
    return result(growth > 0 ? "grown" : "shrunk", 100 * growth > threshold * old, percent);
  const hasSameStates = (before.total_states ?? now.total_states) === now.total_states;
  return result(hasSameStates ? "none" : "states", false, percent);
}
