import type { ActivitySample, ActivitySampler } from "../../../observe";
import { sleep } from "../../../sys";
import type { Output } from "../../output/output";
import { PacedOutput } from "../../output/paced";
import { Screen } from "../../output/screen";
import { TopScreen } from "./screen-view";
import { ACTIVITY_COLUMNS, type SortKey, sampleRecord, sorted, summaryLine } from "./view";

export interface TopSettings {
  readonly intervalMs: number;
  readonly count: number;
  readonly sort: SortKey;
  readonly signal: AbortSignal;
}

/** With a long interval, the screen would stay empty for as long. */
const FIRST_SCREEN_MS = 1000;

/** Prints one sample after another. */
export async function printSamples(
  sampler: ActivitySampler,
  { intervalMs, count, sort, signal }: TopSettings,
  out: Output,
): Promise<void> {
  using paced = new PacedOutput(out, signal);
  out.beginList();
  let due = performance.now() + intervalMs;
  for (let done = 0; done < count; done++) {
    await paced.flush();
    await sleep(Math.max(due - performance.now(), 1), signal);
    if (signal.aborted) break;
    due = performance.now() + intervalMs;
    if (done > 0 && !out.json) out.text("\n");
    printSample(sampler.sample(), sort, out);
  }
  out.endList();
  await paced.flush();
}

/** Redraws the terminal. If the count ends it, the last sample is printed, so that it can be read. */
export async function showSamples(
  sampler: ActivitySampler,
  { intervalMs, count, sort, signal }: TopSettings,
  out: Output,
): Promise<void> {
  const view = new TopScreen(sort);
  let last: ActivitySample | undefined;
  {
    using screen = new Screen(out);
    let due =
      performance.now() + Math.min(intervalMs, count === Infinity ? FIRST_SCREEN_MS : Infinity);
    for (let done = 0; done < count; ) {
      screen.draw(view.lines(screen.size));
      const keys = await screen.input(due - performance.now(), signal);
      if (signal.aborted || keys.includes("q")) return;
      for (const key of keys) view.press(key);
      if (performance.now() < due) continue;
      due = performance.now() + intervalMs;
      last = sampler.sample();
      view.add(last);
      done++;
    }
  }
  if (last) printSample(last, view.sort, out);
}

function printSample(sample: ActivitySample, sort: SortKey, out: Output): void {
  if (out.json) {
    out.item(sampleRecord(sample, sort));
  } else {
    out.text(`${summaryLine(sample)}\n`);
    out.table(ACTIVITY_COLUMNS, sorted(sample.programs, sort));
  }
}
