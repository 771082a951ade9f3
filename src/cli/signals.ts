const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** A signal arrived while it was held. Once everything has unwound, the process dies of it. */
export class Interrupted extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super(`interrupted by ${signal}`);
  }
}

/**
 * Signals end the process at once, unless a command holds them in order to tidy up. They then stay
 * held until it exits, so that a command which has finished its work also reports success.
 */
export class Signals {
  private controller: AbortController | undefined;
  private readonly listener = (signal: NodeJS.Signals): void => {
    this.controller?.abort(new Interrupted(signal));
  };

  /** The result is aborted when a signal arrives. Node notices one only between event loop turns. */
  hold(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      for (const name of ENDING_SIGNALS) process.on(name, this.listener);
    }
    return this.controller.signal;
  }

  /** Lets Node notice signals, and throws Interrupted if one has arrived since `hold`. */
  async check(): Promise<void> {
    // Two turns, since the first may begin after the loop's phase that reads signals.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    this.controller?.signal.throwIfAborted();
  }

  release(): void {
    if (!this.controller) return;
    for (const name of ENDING_SIGNALS) process.off(name, this.listener);
    this.controller = undefined;
  }
}
