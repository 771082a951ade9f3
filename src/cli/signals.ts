import type { CommandError } from "./errors";

const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

function ignore(): void {}

/** A signal arrived while it was held. Once everything has unwound, the process dies of it. */
export class Interrupted extends Error {
  constructor(
    readonly signal: NodeJS.Signals,
    /** Says what was left half done. It is printed first. */
    readonly failure?: CommandError,
  ) {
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
  private outlivesHangup = false;

  private readonly listener = (signal: NodeJS.Signals): void => {
    if (signal === "SIGHUP" && this.outlivesHangup) return;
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

  /** Aborted when a signal arrives that is held. Node notices one only between event loop turns. */
  get arrival(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.arrived) this.controller.abort(this.arrived);
    return this.controller.signal;
  }

  /** `postpone`, for a command that waits for the `arrival` of a signal. */
  hold(): AbortSignal {
    this.postpone();
    return this.arrival;
  }

  /** Node undoes what `nohup` has set, so work that must not end halfway asks for it here. */
  outliveHangup(): void {
    this.outlivesHangup = true;
    process.on("SIGHUP", ignore);
  }

  /** Lets Node notice signals, and throws Interrupted if one has arrived while they were held. */
  async check(): Promise<void> {
    // Two turns, since the first may begin after the loop's phase that reads signals.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    if (this.arrived) throw this.arrived;
  }

  release(): void {
    for (const name of ENDING_SIGNALS) process.off(name, this.listener);
    process.off("SIGHUP", ignore);
    this.held = this.outlivesHangup = false;
    this.arrived = undefined;
    this.controller = undefined;
  }
}
