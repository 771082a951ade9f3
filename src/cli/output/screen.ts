import { isatty, ReadStream } from "node:tty";
import { Resources, sleep, terminalSize } from "../../sys";
import type { Output } from "./output";
import { OutputFailure, STDIN, STDOUT } from "./streams";

/** The alternate screen, without a cursor, and with long lines cut instead of wrapped. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[m\x1b[?7h\x1b[?25h\x1b[?1049l";
const [ERASE_LINE, ERASE_BELOW, RESET] = ["\x1b[K", "\x1b[J", "\x1b[m"];
const STYLES = { normal: "", faint: "\x1b[2m", bold: "\x1b[1m", inverse: "\x1b[7m" };

/** Those that end a process and that `Signals` does not hold. */
const OTHER_FATAL_SIGNALS = ["SIGQUIT", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGXCPU"] as const;

/** In raw mode the terminal no longer turns these keys into signals. */
const [INTERRUPT_KEY, QUIT_KEY, SUSPEND_KEY] = ["\x03", "\x1c", "\x1a"];
const OWN_PROCESS_GROUP = 0;
// biome-ignore lint/suspicious/noControlCharactersInRegex: keys arrive as escape sequences
const KEY = /\x1b[[O]([\d;]*[@-~])|[\s\S]/g;
const NAMED_KEYS: Readonly<Record<string, string>> = {
  A: "up",
  B: "down",
  H: "home",
  F: "end",
  "1~": "home",
  "4~": "end",
  "5~": "page up",
  "6~": "page down",
};

export interface ScreenLine {
  /** Other people's text must have passed through `printable`. */
  readonly text: string;
  readonly style?: keyof typeof STYLES;
}

/** Whether standard output is a terminal that can be drawn on. */
export function canDrawScreen(): boolean {
  return terminalSize(STDOUT) !== undefined && process.env.TERM !== "dumb";
}

/** The whole terminal, for a view that redraws in place. It is put back however the process ends. */
export class Screen implements Disposable {
  private readonly resources = new Resources();
  private readonly keyboard = isatty(STDIN) ? new ReadStream(STDIN) : undefined;
  private readonly keys: string[] = [];
  private wake = new AbortController();
  private entered = false;

  /** The caller holds the usual signals, so that they lead to disposal. */
  constructor(private readonly out: Output) {
    const listen = (event: string, listener: () => void): void => {
      process.on(event, listener);
      this.resources.defer(() => process.off(event, listener));
    };
    listen("exit", () => this.leave());
    listen("SIGWINCH", () => this.wake.abort());
    listen("SIGTSTP", this.suspend);
    for (const signal of OTHER_FATAL_SIGNALS) {
      listen(signal, () => {
        this[Symbol.dispose]();
        process.kill(process.pid, signal);
      });
    }
    // A terminal that fails has hung up, which a signal or the next write reports.
    this.keyboard?.on("error", () => {});
    this.keyboard?.on("data", (bytes) => this.receive(bytes.toString("latin1")));
  }

  get size(): { rows: number; columns: number } {
    return terminalSize(STDOUT) ?? { rows: 24, columns: 80 };
  }

  /** Replaces what is shown. What does not fit is cut. */
  draw(lines: readonly ScreenLine[]): void {
    const { rows, columns } = this.size;
    let frame = this.entered ? "" : ENTER;
    if (!this.entered) this.keyboard?.setRawMode(true);
    this.entered = true;
    for (const [row, { text, style = "normal" }] of lines.slice(0, rows).entries()) {
      const shown = [...text.replaceAll("\t", " ")].slice(0, columns).join("");
      frame += `\x1b[${row + 1}H${ERASE_LINE}${STYLES[style]}${shown}${RESET}`;
    }
    if (lines.length < rows) frame += `\x1b[${lines.length + 1}H${ERASE_BELOW}`;
    this.write(frame);
  }

  /** Waits for that time at most, or for a reason to draw again. Gives the keys that were pressed. */
  async input(milliseconds: number, signal: AbortSignal): Promise<string[]> {
    const { wake } = this;
    const interrupt = (): void => wake.abort();
    signal.addEventListener("abort", interrupt);
    // Even a caller that is behind its time must let keys and signals in.
    if (!signal.aborted) await sleep(Math.max(milliseconds, 1), wake.signal);
    signal.removeEventListener("abort", interrupt);
    this.wake = new AbortController();
    return this.keys.splice(0);
  }

  [Symbol.dispose](): void {
    this.leave();
    this.keyboard?.destroy();
    this.resources[Symbol.dispose]();
  }

  private receive(text: string): void {
    for (const [whole, sequence] of text.matchAll(KEY)) {
      if (whole === INTERRUPT_KEY) process.kill(process.pid, "SIGINT");
      else if (whole === QUIT_KEY) process.kill(process.pid, "SIGQUIT");
      // A shell waits until all of a job has stopped, a wrapper such as npx included.
      else if (whole === SUSPEND_KEY) this.stop(OWN_PROCESS_GROUP);
      else this.keys.push(sequence ? (NAMED_KEYS[sequence] ?? whole) : whole);
    }
    this.wake.abort();
  }

  private readonly suspend = (): void => this.stop(process.pid);

  /** Returns when the process is continued. The next drawing takes the terminal again. */
  private stop(target: number): void {
    this.leave();
    process.off("SIGTSTP", this.suspend);
    process.kill(target, "SIGTSTP");
    process.on("SIGTSTP", this.suspend);
    this.wake.abort();
  }

  private leave(): void {
    if (!this.entered) return;
    this.entered = false;
    this.keyboard?.setRawMode(false);
    try {
      this.write(LEAVE);
    } catch (error) {
      // A terminal that is gone needs no restoring.
      if (!(error instanceof OutputFailure)) throw error;
    }
  }

  private write(text: string): void {
    this.out.text(text);
    this.out.stdout.flush();
  }
}
