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
  private held = false;
  private arrived: Interrupted | undefined;
  private controller: AbortController | undefined;
  private readonly listener = (signal: NodeJS.Signals): void => {
    this.arrived ??= new Interrupted(signal);
    this.controller?.abort(this.arrived);
  };

  /** If not, `check` would spend two turns of the event loop for nothing. */
  get areHeld(): boolean {
    return this.held;
  }

  /** Keeps signals for `check` to find. */
  postpone(): void {
    if (!this.held) for (const name of ENDING_SIGNALS) process.on(name, this.listener);
    this.held = true;
  }

  /** The result is aborted when a signal arrives. Node notices one only between event loop turns. */
  hold(): AbortSignal {
    this.postpone();
    this.controller ??= new AbortController();
    if (this.arrived) this.controller.abort(this.arrived);
    return this.controller.signal;
  }

  /** Lets Node notice signals, and throws Interrupted if one has arrived while they were held. */
  async check(): Promise<void> {
    // Two turns, since the first may begin after the loop's phase that reads signals.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    if (this.arrived) throw this.arrived;
  }

  release(): void {
    for (const name of ENDING_SIGNALS) process.off(name, this.listener);
    this.held = false;
    this.arrived = undefined;
    this.controller = undefined;
  }
}
