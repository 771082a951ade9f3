import { FormatError } from "../base/errors";
import { BPF_PROG_TEST_RUN } from "../uapi/bpf";
import { test_attr } from "../uapi/bpf-attr";
import { bpf } from "./bpf";
import type { Fd } from "./fd";
import { ENOTSUPP } from "./internal-errno";
import { withReasons } from "./refusal";
import { decodeStruct } from "./struct";

export interface RunOptions {
  /** A packet, from its Ethernet header on. */
  readonly data?: Uint8Array | undefined;
  /** The program's context struct. A `syscall` program changes it in place. */
  readonly context?: Uint8Array | undefined;
  /** Room for the packet after the run: by default 32 KiB if there is `data`. */
  readonly dataOutSize?: number | undefined;
  /** The same for the context. It must be 0 for `syscall` and raw tracepoint programs. */
  readonly contextOutSize?: number | undefined;
  /** How many times to run. Those two program types take no count. */
  readonly repeat?: number | undefined;
}

export interface RunResult {
  /** What the last run returned, as an unsigned number. */
  readonly retval: number;
  /** The mean time of one run, in nanoseconds. */
  readonly duration: number;
  readonly data: Buffer;
  readonly context: Buffer;
}

const DEFAULT_ROOM = 32 * 1024;
/** Far above the largest packet and context that the kernel gives back. */
const MAX_ROOM = 64 * 1024 * 1024;

export function testRun(program: Fd, options: RunOptions): RunResult {
  const { data, context, repeat } = options;
  const dataRoom = Math.min(options.dataOutSize ?? (data ? DEFAULT_ROOM : 0), MAX_ROOM);
  const contextRoom = Math.min(options.contextOutSize ?? (context ? DEFAULT_ROOM : 0), MAX_ROOM);
  if (!(dataRoom >= 0 && contextRoom >= 0))
    throw new FormatError("the room for output must be 0 or more");
  const dataOut = Buffer.alloc(dataRoom);
  const contextOut = Buffer.alloc(contextRoom);
  const reasons = { [ENOTSUPP]: "the kernel cannot run programs of this type on request" };
  const attr = withReasons(reasons, () =>
    bpf(BPF_PROG_TEST_RUN, test_attr, {
      prog_fd: program.number,
      repeat,
      data_in: data,
      data_size_in: data?.length,
      data_out: data && dataRoom > 0 ? dataOut : undefined,
      data_size_out: dataRoom,
      ctx_in: context,
      ctx_size_in: context?.length,
      ctx_out: context && contextRoom > 0 ? contextOut : undefined,
      ctx_size_out: contextRoom,
    }),
  );
  const { retval, duration, data_size_out, ctx_size_out } = decodeStruct(test_attr, attr);
  return {
    retval,
    duration,
    data: dataOut.subarray(0, data ? data_size_out : 0),
    context: contextOut.subarray(0, context ? ctx_size_out : 0),
  };
}
