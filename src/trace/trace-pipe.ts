import { constants, readSync } from "node:fs";
import { join } from "node:path";
import { StringDecoder } from "node:string_decoder";
import { setImmediate } from "node:timers/promises";
import { TsbpfError, unlessErrno } from "../base/errors";
import { findTracefs } from "../host/kernel/tracefs";
import { Fd } from "../sys/fd";
import { sleep } from "../sys/sleep";
import { fileCall } from "../sys/syscall";
import { EAGAIN } from "../uapi/errno";

const CHUNK_BYTES = 64 * 1024;
const LONGEST_PAUSE_MS = 32;

/**
 * The kernel's trace pipe, where `bpf_printk` writes. What is read from it is gone from it.
 * @throws TsbpfError if tracefs is not mounted.
 * @throws SystemError if the pipe cannot be opened or read.
 * @kernel any with tracefs
 */
export class TracePipe implements Disposable {
  private readonly fd: Fd;
  private readonly chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  private readonly decoder = new StringDecoder();
  private unfinished = "";

  /** `tracefs` is the directory where that is mounted, by default wherever it is found. */
  constructor(tracefs = findTracefs()) {
    if (tracefs === undefined) throw new TsbpfError("tracefs is not mounted");
    this.fd = Fd.open(join(tracefs, "trace_pipe"), constants.O_RDONLY | constants.O_NONBLOCK);
  }

  /**
   * Gives the whole lines that have arrived, with their newlines, until `signal` is aborted.
   * It asks again and again: a blocked read cannot be cancelled from Node, and poll(2) reports
   * nothing until the kernel's buffer is half full.
   */
  async *read(signal: AbortSignal): AsyncGenerator<string[]> {
    let pause = 1;
    while (!signal.aborted) {
      const lines = this.take();
      if (lines) {
        yield lines;
        pause = 1;
        // A pipe that never runs dry must not keep Node from noticing a signal.
        await setImmediate();
      } else {
        await sleep(pause, signal);
        pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
      }
    }
    if (this.unfinished) yield [this.unfinished];
  }

  /** @internal The whole lines that are waiting. Undefined if nothing is. */
  take(): string[] | undefined {
    const { chunk } = this;
    const count = unlessErrno([EAGAIN], () =>
      fileCall("read trace_pipe", () => readSync(this.fd.number, chunk)),
    );
    if (!count) return undefined;
    const lines = (this.unfinished + this.decoder.write(chunk.subarray(0, count))).split("\n");
    this.unfinished = lines.pop() as string;
    return lines.map((line) => `${line}\n`);
  }

  [Symbol.dispose](): void {
    this.fd[Symbol.dispose]();
  }
}
