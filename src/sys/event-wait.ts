import { setImmediate } from "node:timers/promises";
import { whenReadable } from "./poll";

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
  private readonly closing = new AbortController();

  constructor(private readonly fds: () => readonly number[]) {}

  /** Yields whatever `read` finds, until the signal or disposal. */
  async *stream<T>(read: () => T | undefined, { signal }: StreamOptions): AsyncGenerator<T> {
    const signals = signal ? [signal, this.closing.signal] : [this.closing.signal];
    const ended = (): boolean => signals.some(({ aborted }) => aborted);
    let nextTurn = 0;
    while (!ended()) {
      const found = read();
      if (found === undefined) {
        await this.wait(signals);
      } else {
        yield found;
        if (process.uptime() < nextTurn) continue;
        await setImmediate();
      }
      nextTurn = process.uptime() + SECONDS_BETWEEN_TURNS;
    }
  }

  [Symbol.dispose](): void {
    this.closing.abort();
  }

  private async wait(signals: readonly AbortSignal[]): Promise<void> {
    const alarm = new AbortController();
    const ring = (): void => alarm.abort();
    const timer = setTimeout(ring, LONGEST_WAIT_MS);
    for (const signal of signals) signal.addEventListener("abort", ring);
    try {
      await whenReadable(this.fds(), alarm.signal);
    } finally {
      clearTimeout(timer);
      for (const signal of signals) signal.removeEventListener("abort", ring);
    }
  }
}
