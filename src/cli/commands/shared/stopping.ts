import { sleep } from "../../../sys";

/** Ends a command that runs until it is stopped: by a signal, after a time, or by a call of `stop`. */
export class Stopper implements Disposable {
  private readonly controller = new AbortController();

  constructor(
    private readonly arrival: AbortSignal,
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
