import { hasErrno } from "../base/errors";
import type { CapturedPacket } from "../packet/capture";
import { verdictText } from "../packet/verdicts";
import type { RunResult } from "../sys/test-run";
import {
  BPF_PROG_TYPE_FLOW_DISSECTOR,
  BPF_PROG_TYPE_SCHED_ACT,
  BPF_PROG_TYPE_SCHED_CLS,
  BPF_PROG_TYPE_XDP,
} from "../uapi/bpf";
import { EINVAL, ENOMEM } from "../uapi/errno";
import type { ContextValue, TypedRunResult } from "./context";
import type { Program } from "./program";

const ETHERNET_HEADER_BYTES = 14;
/** A program can add less than a page to a packet. */
const MOST_GROWTH = 64 * 1024;

/** The name of what an XDP or tc program returned, if it has one. */
export function verdictName(programType: number, retval: number): string | undefined {
  if (programType === BPF_PROG_TYPE_XDP) return verdictText("xdp", retval);
  const isTc = [BPF_PROG_TYPE_SCHED_CLS, BPF_PROG_TYPE_SCHED_ACT].includes(programType);
  return isTc ? verdictText("tc", retval) : undefined;
}

export type PacketOutcome = {
  /** From 1, as Wireshark counts. */
  readonly packet: number;
  readonly length: number;
  readonly truncated: true | undefined;
  readonly retval?: number;
  readonly verdict?: string | undefined;
  readonly duration?: number;
  /** The context after the run, if a typed one was given. */
  readonly ctx_out?: ContextValue | undefined;
  /** Why the kernel would not run this packet. */
  readonly error?: string;
};

export interface ReplayOptions {
  /** The context of every run: bytes, or members by name. */
  readonly context?: Uint8Array | object | undefined;
  readonly repeat?: number | undefined;
  /** Gets each packet as the program left it, whatever the verdict. */
  onOutput?(packet: CapturedPacket): void;
}

/**
 * Runs a program on each packet in turn. A packet that the kernel refuses does not end the rest.
 * @throws SystemError if the kernel cannot run the program at all.
 * @kernel Linux 4.12
 */
export function* replayPackets(
  program: Program,
  packets: Iterable<CapturedPacket>,
  { context, repeat, onOutput }: ReplayOptions = {},
): Generator<PacketOutcome> {
  const { type } = program.info();
  // A dissector cannot change a packet, and the kernel gives its keys in the packet's place.
  const isDissector = type === BPF_PROG_TYPE_FLOW_DISSECTOR;
  let packet = 0;
  for (const captured of packets) {
    const [{ frame }, truncated] = [captured, captured.truncated || undefined];
    const { length } = frame;
    packet++;
    const dataOutSize = onOutput || isDissector ? frame.length + MOST_GROWTH : 0;
    let result: RunResult | TypedRunResult;
    try {
      result = program.run({ repeat, data: frame, dataOutSize, contextOutSize: 0, context });
    } catch (error) {
      if (!hasErrno(error, EINVAL, ENOMEM)) throw error;
      const isRunt = frame.length < ETHERNET_HEADER_BYTES;
      yield {
        ...{ packet, length, truncated },
        error: isRunt ? "shorter than an Ethernet header" : (error.explanation ?? error.reason),
      };
      continue;
    }
    const { retval, duration, data } = result;
    onOutput?.({ ...captured, frame: isDissector ? frame : data });
    const outcome = {
      packet,
      length,
      truncated,
      retval,
      verdict: verdictName(type, retval),
      duration,
    };
    yield "contextBytes" in result ? { ...outcome, ctx_out: result.context } : outcome;
  }
}
