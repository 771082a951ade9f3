import { writeSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { SystemError, unlessErrno } from "../../base";
import { becomesWritable, fileCall, writingRoom } from "../../sys";
import { EAGAIN } from "../../uapi";
import type { Output } from "./output";
import { OutputFailure, STDOUT, writeStdout } from "./streams";

const WAIT_MS = 50;
/** How long a reader may stall after a signal. */
const GRACE_MS = 1000;

/**
 * Standard output for a command that holds signals while it streams. A blocked write would keep
 * Node from noticing them, so output is queued, and written only when the reader has room.
 */
export class PacedOutput implements Disposable {
  private readonly queue: Buffer[] = [];
  private readonly room = writingRoom(STDOUT);
  private queued = 0;
  private written = 0;
  private deadline: number | undefined;

  constructor(
    private readonly out: Output,
    private readonly signal: AbortSignal,
  ) {
    out.stdout.flush();
    out.sink = (bytes) => {
      this.queue.push(Buffer.from(bytes));
      this.queued += bytes.length;
    };
  }

  /** The count of bytes that have been printed, whether or not they are written yet. */
  get position(): number {
    return this.queued + this.out.stdout.length;
  }

  /** Writes what has been printed. `onWritten` hears each position reached. After a signal, a stalled reader ends the process. */
  async flush(onWritten?: (position: number) => void): Promise<void> {
    this.out.stdout.flush();
    for (let rest = this.queue.shift(); rest; rest = rest.length > 0 ? rest : this.queue.shift()) {
      if (!becomesWritable(STDOUT, 0)) await this.waitForReader();
      const count = writeSome(rest.subarray(0, this.room()));
      rest = rest.subarray(count);
      this.written += count;
      if (count > 0) this.deadline = undefined;
      onWritten?.(this.written);
    }
  }

  [Symbol.dispose](): void {
    this.out.sink = writeStdout;
  }

  private async waitForReader(): Promise<void> {
    do {
      await setImmediate();
      if (this.signal.aborted) this.deadline ??= performance.now() + GRACE_MS;
      if (performance.now() > (this.deadline ?? Infinity)) throw this.signal.reason;
    } while (!becomesWritable(STDOUT, WAIT_MS));
  }
}

function writeSome(bytes: Buffer): number {
  try {
    return unlessErrno([EAGAIN], () => fileCall("write", () => writeSync(STDOUT, bytes))) ?? 0;
  } catch (error) {
    throw error instanceof SystemError ? new OutputFailure(error) : error;
  }
}
