import { cString, readCString } from "../base/bytes";
import { instructionCount } from "../insn/instruction";
import { rawBpf } from "../sys/bpf";
import type { ProgramAttributes } from "../sys/create";
import { Fd } from "../sys/fd";
import { encodeStruct } from "../sys/struct";
import { BPF_PROG_LOAD } from "../uapi/bpf";
import { prog_load_attr } from "../uapi/bpf-attr";

const LOG_BYTES = 4096;
/** The level for statistics. It has the verifier's complaint too, and spares it a line a step. */
export const LOG_WITHOUT_TRACE = 4;

/** Runs a bpf(2) command that makes an object, and discards the object. Gives the errno, or 0. */
export function tryCreating(command: number, attr: Buffer): number {
  const result = rawBpf(command, attr);
  if (result < 0) return -result;
  new Fd(result)[Symbol.dispose]();
  return 0;
}

/** A program that can be offered to the kernel again and again, with `code` changed in between. */
export class TrialProgram {
  private readonly attr: Buffer;
  private readonly logBuffer: Buffer | undefined;

  constructor(
    readonly code: Buffer,
    attributes: ProgramAttributes,
    logLevel = 0,
  ) {
    this.logBuffer = logLevel ? Buffer.alloc(LOG_BYTES) : undefined;
    this.attr = encodeStruct(prog_load_attr, {
      ...attributes,
      insns: code,
      insn_cnt: instructionCount(code),
      license: cString("GPL"),
      log_level: logLevel,
      log_buf: this.logBuffer,
      log_size: this.logBuffer?.length,
    });
  }

  /** Gives the errno, or 0. */
  load(): number {
    if (this.logBuffer) this.logBuffer[0] = 0;
    return tryCreating(BPF_PROG_LOAD, this.attr);
  }

  /** What the verifier said about the last load. */
  log(): string {
    return this.logBuffer ? readCString(this.logBuffer) : "";
  }
}
