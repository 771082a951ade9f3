// What the parts of an observer agree on: the event that it builds on its stack, and its registers.

import * as asm from "../../insn/assemble";

/** Offsets in an event, with each field's size. Ports are in the machine's order, and IPv4 addresses within IPv6. */
export const EVENT = {
  time: [0, 8],
  programId: [8, 4],
  verdict: [12, 4],
  family: [16, 1],
  outcome: [17, 1],
  place: [20, 4],
  netns: [24, 4],
  ifindex: [28, 4],
  saddr: [32, 4],
  daddr: [48, 4],
  sport: [64, 2],
  dport: [66, 2],
  etherType: [68, 2],
  proto: [70, 1],
  hasIp: [71, 1],
  hasPorts: [72, 1],
  hasEthernet: [73, 1],
  isIngress: [74, 1],
  length: [76, 4],
  captured: [80, 4],
} as const;

export type EventField = keyof typeof EVENT;

/** The captured bytes follow. */
export const EVENT_BYTES = 88;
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
export const HEADER_AT = EVENT_AT - HEADER_BYTES;
export const WORD_AT = HEADER_AT - 8;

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
  return [
    asm.pointTo(R3, base, offset),
    asm.pointTo(R1, FRAME, to),
    asm.moveConstant(R2, size),
    asm.callHelper("probe_read_kernel"),
  ].flat();
}
