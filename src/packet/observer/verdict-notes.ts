// What the observers of programs and of nftables leave, on each CPU, for those of the kernel's drops.

import * as asm from "../../insn/assemble";
import { copyWords, perCpuValue } from "../../insn/tracing";
import { BPF_JLT, BPF_JNE } from "../../uapi/bpf";
import { OUTCOMES } from "../verdicts";
import type { ContextReader } from "./context";
import { EVENT_AT, EVENT_BYTES, FRAME, KEPT, loadField, R0, R1, WORD_AT } from "./layout";

export const NAME_BYTES = 256;
/** A chain that is running has the sk_buff, and the addresses of its table's name and its own. */
export const CHAIN_BYTES = 24;

export const NOTES = {
  /** The buffer that the last program was given, and when that dropped it. 0 if it did not. */
  buffer: 0,
  droppedAt: 8,
  chain: 16,
  /** The one that was running when that began: `reject` sends a packet from within a chain. */
  outerChain: 16 + CHAIN_BYTES,
  /** The last run of XDP, if that sent its packet on. */
  redirect: 16 + 2 * CHAIN_BYTES,
  /** The attachment of a drop by nftables. */
  names: 16 + 2 * CHAIN_BYTES + EVENT_BYTES,
} as const;

export const NOTES_BYTES = NOTES.names + 8 + 2 * NAME_BYTES;

/** After the lookup of the place. The kernel frees a packet that a program drops, and that is to make no second line. */
export function noteVerdict(map: number, context: ContextReader): asm.Statement {
  const head = context.isXdp ? "xdp_buff.data_hard_start" : "sk_buff.head";
  return [
    ...[
      perCpuValue(KEPT, map, WORD_AT),
      context.field(8, R1, head),
      asm.store(8, KEPT, NOTES.buffer, R1),
    ],
    ...[asm.moveConstant(R0, 0), loadField(R1, "outcome")],
    asm.unless([R1, BPF_JNE, OUTCOMES.indexOf("drop")], asm.callHelper("ktime_get_ns")),
    asm.store(8, KEPT, NOTES.droppedAt, R0),
  ].flat();
}

/** The tracepoint of a failed redirect or XDP_TX has no packet. Those two are the last outcomes. */
export function noteRedirect(map: number): asm.Statement {
  return [
    loadField(R1, "outcome"),
    asm.unless(
      [R1, BPF_JLT, OUTCOMES.indexOf("redirect")],
      perCpuValue(KEPT, map, WORD_AT),
      copyWords([KEPT, NOTES.redirect], EVENT_BYTES, [FRAME, EVENT_AT]),
    ),
  ].flat();
}
