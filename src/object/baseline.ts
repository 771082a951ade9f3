import { basename } from "node:path";
import { FormatError, TsbpfError } from "../base/errors";
import { groupBy } from "../base/records";
import type { ReportEntry } from "./baseline-file";
import type { Verdict } from "./verify";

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
  /** Whether no change is a regression. */
  readonly passed: boolean;
  /** One for each of the present entries, in their order. */
  readonly changes: readonly BaselineChange[];
  /** The baseline's entries that no present one matches. */
  readonly missing: readonly ReportEntry[];
}

/**
 * What `compareWithBaseline` takes of one verdict on the object in `file`.
 * @throws Nothing.
 * @kernel none
 */
export function reportEntry(file: string, verdict: Verdict): ReportEntry {
  const { program, failure, blocked, statistics } = verdict;
  return {
    file,
    program,
    verdict: failure ? "refused" : "accepted",
    insns_processed: statistics?.instructions,
    total_states: statistics?.totalStates,
    error: failure?.message,
    blocked: blocked || undefined,
  };
}

/**
 * Compares a report with an earlier one. A program is matched by its name and its file's path, or
 * else the file's last component, which is all that veristat keeps, or else by its name alone if only one file that is gone had it. `threshold` is in percent.
 * It passes only if at least one program went through the verifier both times.
 * @throws TsbpfError if nothing could be compared, or the machine kept a program from being
 * verified, now or in the baseline.
 * @throws FormatError if entries of the baseline that differ fit one program equally well.
 * @kernel none
 */
export function compareWithBaseline(
  present: readonly ReportEntry[],
  baseline: readonly ReportEntry[],
  threshold = 0,
): BaselineComparison {
  if (!(threshold >= 0)) throw new TsbpfError(`a threshold of ${threshold} is not a percentage`);
  if (baseline.length === 0) throw new TsbpfError("the baseline has no programs");
  if (present.length === 0)
    throw new TsbpfError("there is no program to compare with the baseline");
  const blocked = present.filter((it) => it.blocked);
  if (blocked[0])
    throw new TsbpfError(
      `this machine could not verify ${blocked.length} of ${present.length} programs, so they can't be compared with the baseline: ${failureText(blocked[0])}`,
    );

  const earlier = counterparts(present, baseline);
  const shared = earlier.filter((it) => it !== undefined);
  if (shared.length === 0) throw new TsbpfError("the baseline has none of these programs");
  const blockedBefore = shared.find((it) => it.blocked);
  if (blockedBefore)
    throw new TsbpfError(
      `the baseline's machine could not verify every program, so make it again: ${failureText(blockedBefore)}`,
    );
  const uncounted = [...present, ...shared].find(
    (it) => it.verdict === "accepted" && !wasVerified(it),
  );
  if (uncounted)
    throw new TsbpfError(
      `'${uncounted.program}' of ${uncounted.file} is accepted, and has no count of instructions to compare`,
    );

  const changes = present.map((now, index) => changeOf(now, earlier[index], threshold));
  const passed = !changes.some(({ regression }) => regression);
  if (passed) requireComparison(present, earlier);
  const matched = new Set(shared.map(nameOf));
  return { passed, changes, missing: baseline.filter((it) => !matched.has(nameOf(it))) };
}

/** The baseline's entry for each present one. */
function counterparts(
  present: readonly ReportEntry[],
  baseline: readonly ReportEntry[],
): (ReportEntry | undefined)[] {
  const keyOf = ({ file, program }: ReportEntry): string => `${basename(file)}/${program}`;
  const namesakes = groupBy(baseline, keyOf);
  const presentFiles = new Set(present.map(({ file }) => file));
  // An object that was renamed must not pass for a new one.
  const presentNames = new Set(present.map(({ file }) => basename(file)));
  const byProgram = groupBy(
    baseline.filter(({ file }) => !presentNames.has(basename(file))),
    ({ program }) => program,
  );
  return present.map((now) => {
    const renamed = byProgram.get(now.program) ?? [];
    const all = namesakes.get(keyOf(now)) ?? (renamed.length === 1 ? renamed : []);
    const exact = all.filter(({ file }) => file === now.file);
    const [before, ...others] =
      exact.length > 0 ? exact : all.filter(({ file }) => !presentFiles.has(file));
    if (!before) return undefined;
    if (others.some(({ file }) => file !== before.file))
      throw new FormatError(
        `the baseline has '${now.program}' in several files named ${basename(now.file)}, and none is ${now.file}`,
      );
    if (
      others.some(
        (it) => it.verdict !== before.verdict || it.insns_processed !== before.insns_processed,
      )
    )
      throw new FormatError(
        `the baseline has '${now.program}' of ${before.file} several times, with different results`,
      );
    return before;
  });
}

function requireComparison(
  present: readonly ReportEntry[],
  earlier: readonly (ReportEntry | undefined)[],
): void {
  if (present.some((now, index) => wasVerified(now) && wasVerified(earlier[index]))) return;
  const [first] = present;
  throw new TsbpfError(
    first && !present.some(wasVerified)
      ? `no program reached the verifier, so nothing was compared: ${failureText(first)}`
      : "none of these programs reached the verifier both now and in the baseline, so nothing was compared",
  );
}

/** veristat writes a count of 0 for a program that failed before the verifier. */
function wasVerified(entry: ReportEntry | undefined): boolean {
  return (entry?.insns_processed ?? 0) > 0;
}

function nameOf({ file, program }: ReportEntry): string {
  return `${file}\0${program}`;
}

function failureText({ file, program, error }: ReportEntry): string {
  return `${file}: ${error ?? `'${program}' did not load`}`;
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
  if (now.verdict === "refused") {
    // A failure before the verifier does not excuse a refusal by it.
    const isKnown = before?.verdict === "refused" && (wasVerified(before) || !wasVerified(now));
    return isKnown ? result("none") : result("refused", true);
  }
  if (!before) return result("new");
  if (before.verdict === "refused") return result("fixed");

  const old = before.insns_processed ?? 0;
  const growth = (now.insns_processed ?? 0) - old;
  const percent = Math.round((10_000 * growth) / old) / 100;
  if (growth !== 0)
    return result(growth > 0 ? "grown" : "shrunk", 100 * growth > threshold * old, percent);
  const hasSameStates = (before.total_states ?? now.total_states) === now.total_states;
  return result(hasSameStates ? "none" : "states", false, percent);
}
