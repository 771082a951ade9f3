import type { ProfileMetric, ProfileReading } from "../../../program";
import type { View } from "../../output/view";

interface Ratio {
  readonly per: ProfileMetric | "run_cnt";
  readonly scale: number;
  readonly unit: string;
}

const missRatio = (cache: string): Ratio => ({
  per: "instructions",
  scale: 1e6,
  unit: `${cache} misses per million insns`,
});
const TIME_PER_RUN: Ratio = { per: "run_cnt", scale: 1, unit: "ns per run" };

const RATIOS: Partial<Record<ProfileMetric, Ratio>> = {
  cycles: { per: "run_cnt", scale: 1, unit: "cycles per run" },
  instructions: { per: "cycles", scale: 1, unit: "insns per cycle" },
  llc_misses: missRatio("LLC"),
  itlb_misses: missRatio("itlb"),
  dtlb_misses: missRatio("dtlb"),
  cpu_clock: TIME_PER_RUN,
  task_clock: TIME_PER_RUN,
};

const RATIO_WIDTH = 41;

function countText(count: bigint, name: string): string {
  return `${String(count).padStart(18)} ${name.padEnd(20)}`;
}

export function runCountLines(runs: bigint): string {
  return `\n${countText(runs, "run_cnt")}\n`;
}

/** A metric's ratio is shown if the one that it is measured against is among `all`. */
export function readingView(all: readonly ProfileReading[]): View<ProfileReading> {
  const ratioText = ({ metric, value_scaled: value, run_cnt }: ProfileReading): string => {
    const ratio = RATIOS[metric];
    if (!ratio) return "";
    const base =
      ratio.per === "run_cnt" ? run_cnt : all.find((it) => it.metric === ratio.per)?.value_scaled;
    if (!base) return "";
    return `# ${((Number(value) * ratio.scale) / Number(base)).toFixed(2).padStart(8)} ${ratio.unit.padEnd(30)}`;
  };
  return {
    plain(it) {
      const share = (100 * Number(it.running)) / Number(it.enabled);
      const shared = it.enabled > it.running ? `(${share.toFixed(2)}%)` : "";
      return `${countText(it.value_scaled, it.metric)}${ratioText(it).padEnd(RATIO_WIDTH)}${shared}\n`;
    },
    columns: [
      { title: "METRIC", cell: (it) => it.metric },
      { title: "RUNS", cell: (it) => it.run_cnt },
      { title: "VALUE", cell: (it) => it.value },
      { title: "ENABLED", cell: (it) => it.enabled },
      { title: "RUNNING", cell: (it) => it.running },
    ],
  };
}
