import type { MetricFamily, MetricLabels } from "../../../monitor";
import { printable } from "../../../text";
import type { View } from "../../output/view";

export type SampleRecord = {
  readonly name: string;
  readonly type: string;
  readonly labels: MetricLabels;
  readonly value: number | bigint;
};

export function sampleRecords(families: readonly MetricFamily[]): SampleRecord[] {
  return families.flatMap(({ name, type, samples }) =>
    samples.map(({ labels, value }) => ({ name, type, labels, value })),
  );
}

export const sampleView: View<SampleRecord> = {
  plain: ({ name, labels, value }) =>
    `${name}${labelSet(labels)} ${String(value).replace("Infinity", "Inf")}\n`,
  columns: [
    { title: "METRIC", cell: (it) => it.name },
    { title: "VALUE", cell: (it) => it.value },
    { title: "LABELS", cell: (it) => labelSet(it.labels).slice(1, -1) },
  ],
};

/** Prometheus's text format. */
export function exposition(families: readonly MetricFamily[]): string {
  return families
    .map((family) => {
      const { name, help, type } = family;
      const lines = sampleRecords([family]).map(sampleView.plain);
      return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
    })
    .join("");
}

function labelSet(labels: MetricLabels): string {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${escaped(value)}"`);
  return pairs.length > 0 ? `{${pairs.join(",")}}` : "";
}

/** The format would let control characters through, to whoever prints the label. */
function escaped(value: string): string {
  return printable(value).replace(/["\\]/g, "\\$&");
}
