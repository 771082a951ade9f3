// How an observer hands on the event that it has built.

import * as asm from "../../insn/assemble";
import { Label, type Listing } from "../../insn/listing";
import { clearWords, copyWords } from "../../insn/tracing";
import { BPF_JEQ, BPF_JLE, BPF_JNE, BPF_NOEXIST, BPF_PSEUDO_MAP_FD, BPF_SUB } from "../../uapi/bpf";
import {
  END,
  EVENT,
  EVENT_AT,
  EVENT_BYTES,
  FRAME,
  HEADER_AT,
  KEPT,
  loadField,
  R0,
  R1,
  R2,
  R3,
  R4,
  START,
  storeField,
} from "./layout";

/** The room that is reserved for a packet is a constant, so there are several to choose from. */
const CAPTURE_SIZES = [256, 2048, 16_384];
/** A count's key is the event from `programId` to `path`. Its value has packets and bytes. */
export const COUNT_KEY_BYTES = 24;
export const COUNT_VALUE_BYTES = 16;

/** Goes on for the first packet of a path, whose event tells what the path is. For any other it jumps to `counted`. */
export function addCounting(code: Listing, map: number, counted: Label, lost: Label): void {
  const withKey = [
    asm.loadImm64(R1, BPF_PSEUDO_MAP_FD, map),
    asm.pointTo(R2, FRAME, EVENT_AT + EVENT.programId[0]),
  ];
  const found = new Label();
  code.add(asm.moveConstant(KEPT, -1), ...withKey, asm.callHelper("map_lookup_elem"));
  code.gotoIf(BPF_JNE, R0, 0, found);
  code.add(clearWords([FRAME, HEADER_AT], COUNT_VALUE_BYTES), ...withKey);
  code.add(
    asm.pointTo(R3, FRAME, HEADER_AT),
    asm.moveConstant(R4, BPF_NOEXIST),
    asm.callHelper("map_update_elem"),
  );
  code.add(asm.moveRegister(KEPT, R0), ...withKey, asm.callHelper("map_lookup_elem"));
  code.gotoIf(BPF_JEQ, R0, 0, lost);
  code.mark(found);
  code.add(
    ...[asm.moveConstant(R1, 1), asm.atomicAdd(8, R0, 0, R1)],
    ...[loadField(R1, "length"), asm.atomicAdd(8, R0, 8, R1)],
  );
  code.gotoIf32(BPF_JNE, KEPT, 0, counted);
}

export function addReporting(code: Listing, ring: number, withPacket: boolean, lost: Label): void {
  const sent = new Label();
  const sizes = withPacket ? CAPTURE_SIZES : [0];
  code.add(
    asm.callHelper("ktime_get_ns"),
    storeField("time", R0),
    asm.compute(BPF_SUB, END, START),
  );
  for (const size of sizes) {
    const [fits, larger] = [new Label(), new Label()];
    code.gotoIf(BPF_JLE, END, size, fits);
    if (size === sizes.at(-1)) code.add(asm.moveConstant(END, size));
    else code.goto(larger);
    code.mark(fits);
    code.add(
      storeField("captured", END),
      asm.loadImm64(R1, BPF_PSEUDO_MAP_FD, ring),
      asm.moveConstant(R2, EVENT_BYTES + size),
    );
    code.add(asm.moveConstant(R3, 0), asm.callHelper("ringbuf_reserve"));
    code.gotoIf(BPF_JEQ, R0, 0, lost);
    code.add(asm.moveRegister(KEPT, R0));
    code.add(copyWords([KEPT, 0], EVENT_BYTES, [FRAME, EVENT_AT]));
    if (withPacket)
      code.add(
        asm.pointTo(R1, KEPT, EVENT_BYTES),
        asm.moveRegister(R2, END),
        asm.moveRegister(R3, START),
        asm.callHelper("probe_read_kernel"),
      );
    code.add(asm.moveRegister(R1, KEPT), asm.moveConstant(R2, 0), asm.callHelper("ringbuf_submit"));
    code.goto(sent);
    code.mark(larger);
  }
  code.mark(sent);
}
