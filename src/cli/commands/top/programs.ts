import type { ActivitySample, ActivitySampler } from "../../../monitor";
import type { TopSubject } from "./loop";
import { timed } from "./loop";
import { TopScreen } from "./screen-view";
import { ACTIVITY_COLUMNS, type SortKey, sampleRecord, sorted, summaryLine } from "./view";

export function programsSubject(
  sampler: ActivitySampler,
  sort: SortKey,
): TopSubject<ActivitySample> {
  const screen = new TopScreen(sort);
  return {
    screen,
    sample: () => sampler.sample(),
    print(sample, out) {
      if (out.json) return out.item(sampleRecord(sample, screen.sort));
      if (!out.isCsv) out.text(`${summaryLine(sample)}\n`);
      out.table(timed(ACTIVITY_COLUMNS, sample, out), sorted(sample.programs, screen.sort));
    },
  };
}
