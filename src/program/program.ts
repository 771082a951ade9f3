import { isUint8Array } from "node:util/types";
import type { DescribeOptions } from "../host/references";
import { checkedBpf, rawBpf } from "../sys/bpf";
import type { Fd } from "../sys/fd";
import { Handle, openAll, openPinnedAs } from "../sys/handle";
import { openById } from "../sys/objects";
import { programMapIds } from "../sys/program-info";
import { encodeStruct } from "../sys/struct";
import { type RunOptions, type RunResult, testRun } from "../sys/test-run";
import { BPF_PROG_STREAM_READ_BY_FD, BPF_STREAM_STDERR, BPF_STREAM_STDOUT } from "../uapi/bpf";
import { prog_stream_read_attr } from "../uapi/bpf-attr";
import { RunContext, type TypedRunOptions, type TypedRunResult } from "./context";
import { describeProgram, type ProgramDescription } from "./describe";
import { fullProgramName, type ProgramInfo, programInfo } from "./info";

/** A program writes to these with `bpf_stream_printk`, and the kernel reports its faults to stderr. */
export type ProgramStream = "stdout" | "stderr";

const STREAM_IDS = { stdout: BPF_STREAM_STDOUT, stderr: BPF_STREAM_STDERR };
/** More than the kernel keeps for one stream. */
const STREAM_BYTES = 128 * 1024;

/**
 * A loaded BPF program.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @throws TsbpfError if a pin holds something else, or the handle is closed.
 * @kernel Linux 4.13; 6.17 for `readStream`
 * @example
 * import { BpfObject, Program } from "tsbpf";
 *
 * using bpf = BpfObject.read("demo.bpf.o").load();
 * using program = Program.byId(bpf.program("count_packets").info().id);
 * console.log(program.name(), program.run({ data: new Uint8Array(64) }).retval); // count_packets 2
 */
export class Program extends Handle {
  private runContext: RunContext | undefined;

  constructor(fd: Fd) {
    super(fd.closeWhenCollected());
  }

  /** Opens the program with this id, which needs CAP_SYS_ADMIN. */
  static byId(id: number): Program {
    return new Program(openById("prog", id));
  }

  /** Opens the program that is pinned at this path. */
  static pinned(path: string): Program {
    return new Program(openPinnedAs("prog", path));
  }

  /** Lends each loaded program in turn; a handle is closed when the loop moves on. */
  static all(): Iterable<Program> {
    return openAll("prog", Program);
  }

  /** What the kernel tells of it now, under the names of its struct. */
  info(): ProgramInfo {
    return programInfo(this.fd);
  }

  /** The record of `-j prog show`. */
  describe(options: DescribeOptions = {}): ProgramDescription {
    return describeProgram(this.fd, options);
  }

  /** The name in full. The kernel keeps 15 characters; the program's BTF has the rest. */
  name(info: ProgramInfo = this.info()): string {
    return fullProgramName(this.fd, info);
  }

  /** Runs the program in the kernel on the given input, without attaching it. */
  run(options?: RunOptions): RunResult;
  /** The same with the context by the names of its members, as it also comes back. */
  run(options: TypedRunOptions): TypedRunResult;
  /** For a context that may be of either form. */
  run(
    options: Omit<RunOptions, "context"> & { readonly context: object | undefined },
  ): RunResult | TypedRunResult;
  run(
    options: Omit<RunOptions, "context"> & { readonly context?: object | undefined } = {},
  ): RunResult | TypedRunResult {
    const { context } = options;
    if (!context || isUint8Array(context)) return testRun(this.fd, options as RunOptions);
    this.runContext ??= new RunContext(this.fd);
    return this.runContext.run({ ...options, context });
  }

  /** Takes what is waiting in one of the program's streams. Linux has them from 6.17 on. */
  readStream(stream: ProgramStream): Buffer {
    const buffer = Buffer.alloc(STREAM_BYTES);
    const attr = encodeStruct(prog_stream_read_attr, {
      prog_fd: this.fd.number,
      stream_id: STREAM_IDS[stream],
      stream_buf: buffer,
      stream_buf_len: buffer.length,
    });
    const command = BPF_PROG_STREAM_READ_BY_FD;
    return buffer.subarray(0, checkedBpf(command, rawBpf(command, attr)));
  }

  /** The ids of the maps that the program uses or is bound to. */
  mapIds(info: ProgramInfo = this.info()): number[] {
    return programMapIds(this.fd, info);
  }
}
