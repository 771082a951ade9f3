import { setImmediate } from "node:timers/promises";
import { type FdWatch, watchReadable } from "../../native-shims/poll";

// A program may submit records without waking the reader.
const LONGEST_WAIT_MS = 200;
// A turn of the event loop after every read would take a tenth of a busy reader's time.
const SECONDS_BETWEEN_TURNS = 0.001;

export interface StreamOptions {
  /** Ends the iteration, without an error. So does disposing of the reader. */
  readonly signal?: AbortSignal | undefined;
}

/** Paces a loop that reads kernel buffers, so that it neither spins nor holds up the event loop. */
export class EventWait implements Disposable {
  private readonly watches = new Map<number, FdWatch>();
  private readonly sleepers = new Set<() => void>();
  private closed = false;

  constructor(private readonly fds: () => readonly number[]) {}

  /** Yields whatever `read` finds, until the signal or disposal. */
  async *stream<T>(read: () => T | undefined, { signal }: StreamOptions): AsyncGenerator<T> {
    let nextTurn = 0;
    while (!this.closed && !signal?.aborted) {
      const found = read();
      if (found === undefined) {
        await this.wait(signal);
      } else {
        yield found;
        if (process.uptime() < nextTurn) continue;
        await setImmediate();
      }
      nextTurn = process.uptime() + SECONDS_BETWEEN_TURNS;
    }
  }

  [Symbol.dispose](): void {
    this.closed = true;
    this.wake();
    for (const watch of this.watches.values()) watch.close();
    this.watches.clear();
  }

  private readonly wake = (): void => {
    for (const watch of this.watches.values()) watch.stop();
    for (const sleeper of this.sleepers) sleeper();
    this.sleepers.clear();
  };

  private async wait(signal: AbortSignal | undefined): Promise<void> {
    for (const fd of this.fds()) {
      const watch = this.watches.get(fd) ?? watchReadable(fd, this.wake);
      this.watches.set(fd, watch);
      watch.start();
    }
    const timer = setTimeout(this.wake, LONGEST_WAIT_MS);
    const woken = signal && wokenBy(signal).add(this.wake);
    await new Promise<void>((resolve) => this.sleepers.add(resolve));
    clearTimeout(timer);
    woken?.delete(this.wake);
  }
}

const WAITS = new WeakMap<AbortSignal, Set<() => void>>();

/** One listener serves all the readers of a signal, since Node warns of the eleventh. */
export function wokenBy(signal: AbortSignal): Set<() => void> {
  const known = WAITS.get(signal);
  if (known) return known;
  const waits = new Set<() => void>();
  signal.addEventListener("abort", () => {
    for (const wake of waits) wake();
  });
  WAITS.set(signal, waits);
  return waits;
}
