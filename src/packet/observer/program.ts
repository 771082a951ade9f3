import type { Btf } from "../../btf/btf";
import * as asm from "../../insn/assemble";
import { Label, Listing } from "../../insn/listing";
import {
  BPF_JEQ,
  BPF_JLE,
  BPF_JNE,
  BPF_NOEXIST,
  BPF_PSEUDO_MAP_FD,
  BPF_PSEUDO_MAP_VALUE,
  BPF_SUB,
} from "../../uapi/bpf";
import type { PacketCondition } from "../condition";
import { ContextReader, type ObservedKind } from "./context";
import { addCondition } from "./filter";
import { HeaderParser } from "./headers";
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
  setField,
  storeField,
} from "./layout";
import { addGathering, type PageMapping } from "./pages";
import { addPlaceLookup } from "./places";

/** The room that is reserved for a packet is a constant, so there are several to choose from. */
const CAPTURE_SIZES = [256, 2048, 16_384];
/** Of a count's key and value: the program, the verdict and its meaning; packets and bytes. */
export const COUNT_KEY_BYTES = 12;
export const COUNT_VALUE_BYTES = 16;
/** In the map of losses: the runs that found no room, and those whose headers could not all be read. */
export const [LOST_AT, UNREAD_AT] = [0, 8];

export interface ObserverSetup {
  readonly programId: number;
  readonly kind: ObservedKind;
  /** The observed function's arguments, after which its result lies. */
  readonly argumentCount: number;
  readonly condition: PacketCondition | undefined;
  /** The fd of the table of places. A run that is in none of them is passed over. */
  readonly placeMap: number;
  /** Undefined where pages cannot be read. */
  readonly pages: PageMapping | undefined;
  /** `counts` go into a per-CPU hash, and the others into a ring buffer. */
  readonly output: "events" | "packets" | "counts";
  /** The fds of that map, and of the array of losses. */
  readonly outputMap: number;
  readonly lossMap: number;
}

/** An fexit program that reports the runs of one XDP, tc or cgroup_skb program. It only reads. */
export function observerProgram(setup: ObserverSetup, kernel: Btf): Buffer {
  const { kind, condition, pages, output } = setup;
  const code = new Listing();
  const context = new ContextReader(code, kernel, kind);
  const [lost, finish] = [new Label(), new Label()];
  for (let at = 0; at < EVENT_BYTES; at += 8)
    code.add(asm.storeConstant(8, FRAME, EVENT_AT + at, 0));
  code.add(
    asm.load(8, R2, R1, 8 * setup.argumentCount),
    storeField("verdict", R2),
    asm.load(8, R1, R1, 0),
  );
  const countIn = (offset: number): asm.Statement[] => [
    asm.loadImm64(R1, BPF_PSEUDO_MAP_VALUE, setup.lossMap),
    asm.moveConstant(R2, 1),
    asm.atomicAdd(8, R1, offset, R2),
  ];
  context.copy();
  context.findPlace();
  code.add(setField("programId", setup.programId));
  addPlaceLookup(code, setup.placeMap, finish);
  context.findPacket();
  if (condition || output !== "counts") {
    if (pages && !context.isXdp) addGathering(code, context, kernel, pages);
    new HeaderParser(code).parse(countIn(UNREAD_AT));
  }
  if (condition) addCondition(code, condition, finish);
  if (output === "counts") addCounting(code, setup.outputMap, lost);
  else addReporting(code, setup.outputMap, output === "packets", lost);
  code.goto(finish);
  code.mark(lost);
  code.add(...countIn(LOST_AT));
  code.mark(finish);
  code.add(asm.moveConstant(R0, 0), asm.exit);
  return code.encode();
}

function addCounting(code: Listing, map: number, lost: Label): void {
  const withKey = [
    asm.loadImm64(R1, BPF_PSEUDO_MAP_FD, map),
    asm.pointTo(R2, FRAME, EVENT_AT + EVENT.programId[0]),
  ];
  const found = new Label();
  code.add(...withKey, asm.callHelper("map_lookup_elem"));
  code.gotoIf(BPF_JNE, R0, 0, found);
  code.add(
    asm.storeConstant(8, FRAME, HEADER_AT, 0),
    asm.storeConstant(8, FRAME, HEADER_AT + 8, 0),
  );
  code.add(
    ...withKey,
    asm.pointTo(R3, FRAME, HEADER_AT),
    asm.moveConstant(R4, BPF_NOEXIST),
    asm.callHelper("map_update_elem"),
  );
  code.add(...withKey, asm.callHelper("map_lookup_elem"));
  code.gotoIf(BPF_JEQ, R0, 0, lost);
  code.mark(found);
  code.add(
    asm.moveConstant(R1, 1),
    asm.atomicAdd(8, R0, 0, R1),
    loadField(R1, "length"),
    asm.atomicAdd(8, R0, 8, R1),
  );
}

function addReporting(code: Listing, ring: number, withPacket: boolean, lost: Label): void {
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
    for (let at = 0; at < EVENT_BYTES; at += 8)
      code.add(asm.load(8, R1, FRAME, EVENT_AT + at), asm.store(8, KEPT, at, R1));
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
