import { terminalSize } from "../../sys";
import type { Output } from "./output";
import { STDERR, STDOUT, writeStderr } from "./streams";

const FIRST_DRAW_MS = 200;
const REDRAW_MS = 100;
const ERASE_LINE = "\r\x1b[K";

/** A count on standard error while long work runs, if that is a terminal. Disposal erases it. */
export class Progress implements Disposable {
  private nextDraw: number;
  private drawn = false;

  /** Work that `prints` shows no count among its own output on a terminal. */
  constructor(
    out: Output,
    private readonly label: string,
    { prints = false } = {},
  ) {
    const shown = !out.json && terminalSize(STDERR) && !(prints && terminalSize(STDOUT));
    this.nextDraw = shown ? Date.now() + FIRST_DRAW_MS : Infinity;
  }

  readonly report = (done: number, total?: number): void => {
    if (this.nextDraw === Infinity || Date.now() < this.nextDraw) return;
    const share = total ? ` of ${grouped(total)} (${Math.floor((100 * done) / total)}%)` : "";
    writeStderr(`${ERASE_LINE}${this.label}: ${grouped(done)}${share}`);
    this.drawn = true;
    this.nextDraw = Date.now() + REDRAW_MS;
  };

  [Symbol.dispose](): void {
    if (this.drawn) writeStderr(ERASE_LINE);
    this.drawn = false;
  }
}

function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}
