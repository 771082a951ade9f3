import type { Context } from "../../command";
import type { Output } from "../../output/output";
import { Screen, type ScreenLine } from "../../output/screen";
import type { Column } from "../../output/view";
import { follow, type Limits, Stopper, ticksToEnd } from "../shared/follow";

/** What `top` measures, and how it shows that. */
export interface TopSubject<S> {
  sample(): S;
  /** Prints a sample for a pipe, in the order that was last chosen. */
  print(sample: S, out: Output): void;
  readonly screen: {
    add(sample: S): void;
    press(key: string): void;
    lines(size: Screen["size"]): readonly ScreenLine[];
  };
}

export interface TopSettings extends Limits {
  readonly intervalMs: number;
}

/** With a long interval, the screen would stay empty for as long. */
const FIRST_SCREEN_MS = 1000;

/** Prints one sample after another. */
export async function printSamples<S>(
  subject: TopSubject<S>,
  settings: TopSettings,
  context: Context,
): Promise<void> {
  const { out } = context;
  let done = 0;
  const print = (): number => {
    if (done++ > 0 && !out.json && !out.isCsv) out.text("\n");
    subject.print(subject.sample(), out);
    return 1;
  };
  await follow(settings, context, {
    batches: (stopper) => ticksToEnd(settings.intervalMs, stopper),
    print,
  });
}

/** Redraws the terminal. If a limit ends it, the last sample is printed, so that it can be read. */
export async function showSamples<S>(
  subject: TopSubject<S>,
  { intervalMs, count = Infinity, duration }: TopSettings,
  { out, signals }: Context,
): Promise<void> {
  using stopper = new Stopper(signals.hold(), duration);
  const { signal } = stopper;
  const view = subject.screen;
  let last: S | undefined;
  {
    using screen = new Screen(out);
    let due =
      performance.now() + Math.min(intervalMs, count === Infinity ? FIRST_SCREEN_MS : Infinity);
    for (let done = 0; done < count; ) {
      screen.draw(view.lines(screen.size));
      const keys = await screen.input(due - performance.now(), signal);
      if (signals.arrival.aborted || keys.includes("q")) return;
      if (signal.aborted) break;
      for (const key of keys) view.press(key);
      if (performance.now() < due) continue;
      due = performance.now() + intervalMs;
      last = subject.sample();
      view.add(last);
      done++;
    }
  }
  if (last) subject.print(last, out);
}

/** In CSV all samples are one table, so a row must say which it is of. */
export function timed<R>(
  columns: readonly Column<R>[],
  { time }: { time: number },
  out: Output,
): readonly Column<R>[] {
  return out.isCsv
    ? [{ title: "TIME", cell: () => new Date(time).toISOString() }, ...columns]
    : columns;
}
