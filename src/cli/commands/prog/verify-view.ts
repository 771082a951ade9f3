import {
  type BaselineChange,
  type Diagnosis,
  type Hotspot,
  type ReportEntry,
  reportEntry,
  type Verdict,
  VerifierError,
} from "../../../object";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { placeText } from "./diagnosis-view";

export type VerdictRecord = ReportEntry & {
  readonly section: string;
  readonly peak_states: number | undefined;
  readonly duration_us: number | undefined;
  readonly stack_depth: number | undefined;
  readonly size: number | undefined;
  readonly jit_size: number | undefined;
  readonly source: string | undefined;
  readonly diagnosis: Diagnosis | undefined;
  readonly hotspots: readonly Hotspot[] | undefined;
  readonly baseline?: BaselineChange | undefined;
};

export function verdictRecord(file: string, verdict: Verdict): VerdictRecord {
  const { failure, statistics } = verdict;
  const refusal = failure instanceof VerifierError ? failure : undefined;
  const { program, error, blocked, ...entry } = reportEntry(file, verdict);
  return {
    file,
    program,
    section: verdict.section,
    verdict: entry.verdict,
    insns_processed: entry.insns_processed,
    total_states: entry.total_states,
    peak_states: statistics?.peakStates,
    duration_us: statistics?.microseconds,
    stack_depth: verdict.stackDepth,
    size: verdict.size,
    jit_size: verdict.jitSize,
    error,
    blocked,
    source: refusal?.source,
    diagnosis: refusal?.diagnosis,
    hotspots: verdict.hotspots,
  };
}

const NAMES: Column<VerdictRecord>[] = [
  { title: "FILE", cell: (it) => it.file },
  { title: "PROGRAM", cell: (it) => it.program },
];

const VERDICTS: Column<VerdictRecord>[] = [
  ...NAMES,
  { title: "VERDICT", cell: (it) => it.verdict },
  { title: "INSNS", cell: (it) => it.insns_processed },
  { title: "STATES", cell: (it) => it.total_states },
  { title: "PEAK", cell: (it) => it.peak_states },
  { title: "TIME(us)", cell: (it) => it.duration_us },
  { title: "STACK", cell: (it) => it.stack_depth },
  { title: "SIZE", cell: (it) => it.size },
  { title: "JIT", cell: (it) => it.jit_size },
];

const CHANGES: Column<VerdictRecord>[] = [
  ...NAMES,
  { title: "CHANGE", cell: (it) => it.baseline?.change },
  { title: "OLD_INSNS", cell: (it) => it.baseline?.before?.insns_processed },
  { title: "NEW_INSNS", cell: (it) => it.insns_processed },
  { title: "PERCENT", cell: (it) => it.baseline?.percent },
  { title: "OLD_STATES", cell: (it) => it.baseline?.before?.total_states },
  { title: "NEW_STATES", cell: (it) => it.total_states },
  { title: "RESULT", cell: (it) => (it.baseline?.regression ? "FAIL" : "ok") },
];

const HOTSPOTS: Column<VerdictRecord & { hotspot: Hotspot }>[] = [
  ...NAMES,
  { title: "VISITS", cell: (it) => it.hotspot.visits },
  {
    title: "LINE",
    cell: ({ hotspot }) => (hotspot.file === undefined ? hotspot.function : placeText(hotspot)),
  },
  { title: "SOURCE", cell: (it) => it.hotspot.text?.trim() },
];

/** CSV has room for one table, so there the hotspots stand alone. */
export function printReport(
  records: readonly VerdictRecord[],
  asked: { baseline: boolean; hotspots: boolean },
  out: Output,
): void {
  if (out.json) {
    out.list({ columns: VERDICTS, plain: () => "" }, records);
    return;
  }
  if (asked.baseline) printChanges(records, out);
  else if (!(out.isCsv && asked.hotspots))
    out.table(out.isCsv ? [...VERDICTS, ...blockedColumn(records)] : VERDICTS, records);
  if (!asked.hotspots) return;
  if (!out.isCsv) out.text("\n");
  out.table(
    HOTSPOTS,
    records.flatMap((it) => (it.hotspots ?? []).map((hotspot) => ({ ...it, hotspot }))),
  );
}

/** A report that may become a baseline must say where the machine, and not the program, was at fault. */
function blockedColumn(records: readonly VerdictRecord[]): Column<VerdictRecord>[] {
  const column: Column<VerdictRecord> = {
    title: "BLOCKED",
    cell: (it) => (it.blocked ? "true" : undefined),
  };
  return records.some(({ blocked }) => blocked) ? [column] : [];
}

function printChanges(records: readonly VerdictRecord[], out: Output): void {
  const changed = records.filter(({ baseline }) => baseline?.change !== "none");
  if (changed.length > 0 || out.isCsv) out.table(CHANGES, changed);
  if (out.isCsv) return;
  const stillRefused = records.filter(
    (it) => it.verdict === "refused" && it.baseline?.change === "none",
  ).length;
  out.text(
    `${changed.length} of ${records.length} programs changed${stillRefused > 0 ? `; ${stillRefused} still refused` : ""}\n`,
  );
}
