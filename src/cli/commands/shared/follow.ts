// What every command that runs until it is stopped has in common.

import { sleep } from "../../../sys";
import type { Context } from "../../command";
import { type Keyword, ownKeyword, seconds, u32 } from "../../grammar/combinators";
import { PacedOutput } from "../../output/paced";

export interface Limits {
  readonly count?: number | undefined;
  /** In seconds. */
  readonly duration?: number | undefined;
}

/** `what` is counted, such as `events`. */
export function limitKeywords(what: string): Record<keyof Limits, Keyword<number>> {
  return {
    count: ownKeyword(u32("N", "count"), `Stop after N ${what}.`),
    duration: ownKeyword(
      seconds("a duration"),
      "Stop after S seconds, or a time such as 90s, 5m or 2h.",
    ),
  };
}

export interface Loss {
  readonly count: bigint | number;
  /** Such as `events`, and what completes "were lost, since". */
  readonly unit: string;
  readonly why: string;
  /** The output has had records for them, so JSON needs none at its end. */
  readonly isShown?: boolean;
}

export interface Stream<Batch> {
  /** Ends soon after the stopper's signal, with what has arrived by then. */
  batches(stopper: Stopper, left: () => number): AsyncIterable<Batch>;
  /** Prints at most `left` of what counts, and gives how many that was. */
  print(batch: Batch, left: number, paced: PacedOutput): number | Promise<number>;
  /** Prints what comes last, before the list ends. */
  finish?(): void | Promise<void>;
  loss?(): Loss;
}

/** Prints a stream as one list, until a limit or a signal, and then says what was lost. Gives how much it counted. */
export async function follow<Batch>(
  { count = Infinity, duration }: Limits,
  { out, signals }: Pick<Context, "out" | "signals">,
  stream: Stream<Batch>,
): Promise<number> {
  const arrival = signals.hold();
  using stopper = new Stopper(arrival, duration);
  using paced = new PacedOutput(out, arrival);
  let seen = 0;
  out.beginList();
  await paced.flush();
  for await (const batch of count > 0 ? stream.batches(stopper, () => count - seen) : []) {
    seen += await stream.print(batch, count - seen, paced);
    await paced.flush();
    if (seen >= count) break;
  }
  await stream.finish?.();
  const loss = stream.loss?.();
  if (loss?.count && out.json && !loss.isShown) out.item({ lost: loss.count });
  out.endList();
  if (loss?.count && !(out.json && loss.isShown))
    out.warn(`${loss.count} ${loss.unit} were lost, since ${loss.why}`);
  await paced.flush();
  return seen;
}

/** A reader's batches, and once they end, what has arrived meanwhile. */
export async function* withRest<Batch>(
  batches: AsyncIterable<Batch>,
  rest: () => Batch | undefined,
): AsyncGenerator<Batch> {
  yield* batches;
  const last = rest();
  if (last) yield last;
}

/** Comes once in each interval, however long the work in between has taken. */
export async function* ticks(intervalMs: number, { signal }: Stopper): AsyncGenerator<void> {
  for (let due = performance.now() + intervalMs; ; ) {
    await sleep(Math.max(due - performance.now(), 1), signal);
    if (signal.aborted) return;
    due = performance.now() + intervalMs;
    yield;
  }
}

/** The part of an interval that is too short for a rate. */
const SHORTEST_REST = 0.1;

/** `ticks`, and one more for what is left of an interval when the duration ends. */
export async function* ticksToEnd(intervalMs: number, stopper: Stopper): AsyncGenerator<void> {
  let last = -Infinity;
  for await (const _ of ticks(intervalMs, stopper)) {
    last = performance.now();
    yield;
  }
  if (!stopper.arrival.aborted && performance.now() - last > SHORTEST_REST * intervalMs) yield;
}

const POLL_MS = 50;

/** The part of a stream that prints nothing, and waits for a total in the kernel to reach the count. */
export function untilTotal(total: () => number): Pick<Stream<void>, "batches" | "print"> {
  let counted = 0;
  return {
    batches: (stopper, left) => ticks(left() === Infinity ? Infinity : POLL_MS, stopper),
    print() {
      const before = counted;
      counted = total();
      return counted - before;
    },
  };
}

/** Ends a command that runs until it is stopped: by a signal, after a time, or by a call of `stop`. */
export class Stopper implements Disposable {
  private readonly controller = new AbortController();

  constructor(
    readonly arrival: AbortSignal,
    seconds: number | undefined,
  ) {
    arrival.addEventListener("abort", this.stop);
    if (arrival.aborted) this.stop();
    if (seconds !== undefined) sleep(1000 * seconds, this.signal).then(this.stop);
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  readonly stop = (): void => this.controller.abort();

  [Symbol.dispose](): void {
    this.arrival.removeEventListener("abort", this.stop);
    this.stop();
  }
}
