import { isUint8Array } from "node:util/types";
import { FormatError } from "../base/errors";
import { once } from "../base/records";
import { BPF_PROG_TEST_RUN } from "../uapi/bpf";
import { test_attr } from "../uapi/bpf-attr";
import { EINVAL, ENOSPC } from "../uapi/errno";
import { checkedBpf, rawBpf } from "./bpf";
import type { Fd } from "./fd";
import { ENOTSUPP } from "./internal-errno";
import { withReasons } from "./refusal";
import { encodeStruct, readField, updateStruct } from "./struct";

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

const ETHERNET_HEADER = 14;
const { prog_fd, data_size_in, data_size_out } = test_attr.fields;

/** Clearing this much room, and taking its address, would cost several runs each time. */
const prepared = once(() => {
  const [data_in, data_out] = [Buffer.alloc(DEFAULT_ROOM), Buffer.alloc(DEFAULT_ROOM)];
  const template = encodeStruct(test_attr, { data_in, data_out });
  const withoutOutput = encodeStruct(test_attr, { data_in });
  return { data_in, data_out, template, withoutOutput, attr: Buffer.alloc(test_attr.size) };
});

export function testRun(program: Fd, options: RunOptions): RunResult {
  const { data, context, repeat } = options;
  const dataRoom = Math.min(options.dataOutSize ?? (data ? DEFAULT_ROOM : 0), MAX_ROOM);
  const contextRoom = Math.min(options.contextOutSize ?? (context ? DEFAULT_ROOM : 0), MAX_ROOM);
  if (!(dataRoom >= 0 && contextRoom >= 0))
    throw new FormatError("the room for output must be 0 or more");
  if (repeat !== undefined && !(repeat >= 0)) throw new FormatError("repeat must be 0 or more");
  if (data !== undefined && !isUint8Array(data))
    throw new FormatError("data must be a Buffer or a Uint8Array");
  const own = prepared();
  const isSmall = data && Math.max(data.length, dataRoom) <= DEFAULT_ROOM;
  const [attr, dataOut] = isSmall
    ? [own.attr, own.data_out]
    : [encodeStruct(test_attr, {}), Buffer.alloc(dataRoom)];
  if (isSmall) {
    attr.set(dataRoom > 0 ? own.template : own.withoutOutput);
    own.data_in.set(data);
  } else
    updateStruct(test_attr, attr, {
      data_in: data,
      data_out: data && dataRoom > 0 ? dataOut : undefined,
    });
  attr.writeUInt32LE(program.number, prog_fd[1]);
  attr.writeUInt32LE(data?.length ?? 0, data_size_in[1]);
  attr.writeUInt32LE(dataRoom, data_size_out[1]);
  if (repeat === 1) attr.writeUInt32LE(1, test_attr.fields.repeat[1]);
  else if (repeat) updateStruct(test_attr, attr, { repeat });
  const contextOut = Buffer.allocUnsafe(contextRoom);
  if (context || contextRoom > 0) {
    const ctx_out = context && contextRoom > 0 ? contextOut : undefined;
    updateStruct(test_attr, attr, {
      ctx_in: context,
      ctx_size_in: context?.length,
      ctx_out,
      ctx_size_out: contextRoom,
    });
    contextOut.fill(0);
  }
  const result = rawBpf(BPF_PROG_TEST_RUN, attr);
  if (result < 0)
    withReasons(reasonsFor(data, dataRoom), () => checkedBpf(BPF_PROG_TEST_RUN, result));
  return {
    retval: readField(test_attr, attr, "retval"),
    duration: readField(test_attr, attr, "duration"),
    data: copyOf(
      dataOut,
      data ? Math.min(dataRoom, readField(test_attr, attr, "data_size_out")) : 0,
    ),
    context: copyOf(
      contextOut,
      context ? Math.min(contextRoom, readField(test_attr, attr, "ctx_size_out")) : 0,
    ),
  };
}

function reasonsFor(data: Uint8Array | undefined, room: number): Record<number, string> {
  const reasons: Record<number, string> = {
    [ENOTSUPP]: "the kernel cannot run programs of this type on request",
  };
  if (data && data.length < ETHERNET_HEADER)
    reasons[EINVAL] = `a packet has at least ${ETHERNET_HEADER} bytes`;
  if (data && data.length > room)
    reasons[ENOSPC] = `the packet is longer than the ${room} bytes of room for the output`;
  return reasons;
}

function copyOf(bytes: Buffer, length: number): Buffer {
  const copy = Buffer.allocUnsafe(length);
  if (length > 0) bytes.copy(copy, 0, 0, length);
  return copy;
}
