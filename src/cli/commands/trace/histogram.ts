import type { Value } from "../../../btf";
import { printable } from "../../../text";

const HISTOGRAM_NAME = /(^|_)(slots|hists?|histogram|buckets)$/;
const BAR_WIDTH = 40;

export type Counts = readonly (number | bigint)[];

export function isHistogramName(name: string): boolean {
  return HISTOGRAM_NAME.test(name);
}

/** Takes the arrays that are named like histograms out of a value. */
export function splitHistograms(
  name: string,
  value: Value,
): { rest: Value | undefined; histograms: [string, Counts][] } {
  if (typeof value !== "object") return { rest: value, histograms: [] };
  if (Array.isArray(value)) {
    const isCounts =
      isHistogramName(name) &&
      value.length > 1 &&
      value.every((it) => /number|bigint/.test(typeof it));
    return isCounts
      ? { rest: undefined, histograms: [[name, value as Counts]] }
      : { rest: value, histograms: [] };
  }
  const parts = Object.entries(value).map(([member, it]) => ({
    member,
    ...splitHistograms(member, it),
  }));
  const rest = Object.fromEntries(
    parts.flatMap((it) => (it.rest === undefined ? [] : [[it.member, it.rest]])),
  );
  return {
    rest: Object.keys(rest).length > 0 ? rest : undefined,
    histograms: parts.flatMap((it) => it.histograms),
  };
}

/** A line for each slot up to the last that counts. Slot N has the values from 2 to the power of N. */
export function histogramText(name: string, counts: Counts): string {
  const used = counts.slice(0, counts.findLastIndex((it) => it > 0) + 1);
  const most = Math.max(...used.map(Number));
  const width = String(2n ** BigInt(used.length) - 1n).length;
  const rows = used.map((count, slot) => {
    const [low, high] = [slot === 0 ? 0n : 2n ** BigInt(slot), 2n ** BigInt(slot + 1) - 1n];
    const bar = "*".repeat(Math.max(Math.round((BAR_WIDTH * Number(count)) / most), 0));
    return `  ${`${low}`.padStart(width)} -> ${`${high}`.padEnd(width)} : ${`${count}`.padStart(`${most}`.length)} |${bar.padEnd(BAR_WIDTH)}|\n`;
  });
  return rows.length > 0 ? `  ${printable(name)}:\n${rows.join("")}` : "";
}
