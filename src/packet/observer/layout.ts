// What the parts of an observer agree on: the event that it builds on its stack, and its registers.

import * as asm from "../../insn/assemble";
import { copy } from "../../insn/tracing";

/** Offsets in an event, with each field's size. Ports are in the machine's order, and IPv4 addresses within IPv6. */
export const EVENT = {
  /** That of its attachment: its steps, or the names of a table and a chain. */
  tag: [4, 4],
  time: [8, 8],
  programId: [16, 4],
  /** For a drop by the kernel, its reason or its errno. */
  verdict: [20, 4],
  family: [24, 1],
  outcome: [25, 1],
  /** An index into SOURCES. */
  source: [26, 1],
  /** What tells counts of one verdict apart: a hash of the steps, or of the place of a drop. */
  path: [32, 8],
  place: [40, 4],
  netns: [44, 4],
  ifindex: [48, 4],
  captured: [52, 2],
  hasEthernet: [54, 1],
  isIngress: [55, 1],
  /** The same for all events of a packet that is followed. */
  token: [56, 8],
  location: [64, 8],
  isChosen: [72, 1],
  lacksSteps: [73, 1],
  hasAttachment: [74, 1],
  hasEntered: [75, 1],
  saddr: [80, 4],
  daddr: [96, 4],
  sport: [112, 2],
  dport: [114, 2],
  etherType: [116, 2],
  proto: [118, 1],
  hasIp: [119, 1],
  hasPorts: [120, 1],
  hasIcmp: [121, 1],
  icmpType: [122, 1],
  icmpCode: [123, 1],
  length: [124, 4],
  /** What tells two packets of one flow apart: the id of IPv4, and a sequence number or a checksum. */
  ipId: [128, 4],
  sequence: [132, 4],
} as const;

export type EventField = keyof typeof EVENT;

export const SOURCES = ["program", "kernel", "xdp"] as const;

/** The fields from `saddr` on come twice: as the program left the packet, and as the packet entered it. */
export const SUMMARY_BYTES = 56;
/** The captured bytes follow. */
export const EVENT_BYTES = EVENT.saddr[0] + 2 * SUMMARY_BYTES;
export const HEADER_BYTES = 40;

export const R0 = 0;
export const R1 = 1;
export const R2 = 2;
export const R3 = 3;
export const R4 = 4;
export const FRAME = 10;

/** The packet's first byte. */
export const START = 6;
/** The next header to read. */
export const CURSOR = 7;
/** The end of what lies in one piece. */
export const END = 8;
/** Free for whatever must outlast a call. */
export const KEPT = 9;

// Places on the stack.
export const EVENT_AT = -EVENT_BYTES;
export const SUMMARY_AT = EVENT_AT + EVENT.saddr[0];
export const HEADER_AT = EVENT_AT - HEADER_BYTES;
export const WORD_AT = HEADER_AT - 8;
/** The addresses of the sk_buff or the xdp_buff, and of the run's slot. */
export const [PACKET_AT, SLOT_AT] = [WORD_AT - 8, WORD_AT - 16];
/** The rest of the stack has a copy of the context. */
export const CONTEXT_AT = -512;

export function loadField(register: number, field: EventField, distance = 0): asm.Statement {
  return asm.load(EVENT[field][1], register, FRAME, EVENT_AT + EVENT[field][0] + distance);
}

export function storeField(field: EventField, register: number, distance = 0): asm.Statement {
  return asm.store(EVENT[field][1], FRAME, EVENT_AT + EVENT[field][0] + distance, register);
}

export function setField(field: EventField, value: number, distance = 0): asm.Statement {
  return asm.storeConstant(EVENT[field][1], FRAME, EVENT_AT + EVENT[field][0] + distance, value);
}

/** Copies kernel memory to the stack. A bad address gives zeros. */
export function readKernel(to: number, size: number, base: number, offset = 0): asm.Statement {
  return copy([FRAME, to], size, [base, offset]);
}
