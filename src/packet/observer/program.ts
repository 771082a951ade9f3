// The observers of one XDP, tc or cgroup_skb program. They only read.

import type { Btf } from "../../btf/btf";
import * as asm from "../../insn/assemble";
import { Label, Listing } from "../../insn/listing";
import { type RunSlots, SLOT, SlotCode } from "../../insn/run-slots";
import { clearWords, copyWords, countIn, finish } from "../../insn/tracing";
import { BPF_JEQ, BPF_JNE } from "../../uapi/bpf";
import type { PacketCondition } from "../condition";
import { ContextReader, type ObservedKind } from "./context";
import { addCondition } from "./filter";
import { FollowCode, type FollowMaps } from "./follow";
import { HeaderParser } from "./headers";
import {
  EVENT_AT,
  EVENT_BYTES,
  FRAME,
  KEPT,
  loadField,
  R0,
  R1,
  R2,
  SLOT_AT,
  START,
  SUMMARY_AT,
  SUMMARY_BYTES,
  setField,
  storeField,
  WORD_AT,
} from "./layout";
import { addGathering, type PageMapping } from "./pages";
import { addPlaceLookup } from "./places";
import { addCounting, addReporting } from "./report";
import { noteRedirect, noteVerdict } from "./verdict-notes";

/** In the array of counters: the events that found no room, and those whose headers could not all be read. */
export const [LOST_AT, UNREAD_AT] = [0, 8];

/** What all the observers of one trace share. Maps are given by their fds. */
export interface TraceSetup {
  readonly kernel: Btf;
  readonly condition: PacketCondition | undefined;
  readonly withPackets: boolean;
  readonly ring: number;
  readonly counters: number;
  /** The table of places. What happens in none of them is passed over. */
  readonly placeMap: number;
  /** A per-CPU hash that counts events in place of the ring. */
  readonly countMap: number | undefined;
  /** Where the observers of programs leave notes for those of the kernel's drops. */
  readonly noteMap: number | undefined;
  readonly follow: FollowMaps | undefined;
  /** Defined if each program has an observer at its entry too. */
  readonly slots: RunSlots | undefined;
  /** Undefined where pages cannot be read. */
  pages(): PageMapping | undefined;
}

/** Opens a run, and keeps the packet's headers as they are before it. */
export function entryProgram(setup: TraceSetup, slots: RunSlots, kind: ObservedKind): Buffer {
  const code = new Listing();
  const [context, slot] = [
    new ContextReader(code, setup.kernel, kind),
    new SlotCode(slots, KEPT, WORD_AT),
  ];
  code.add(asm.store(8, FRAME, SLOT_AT, R1), clearWords([FRAME, EVENT_AT], EVENT_BYTES));
  if (readsHeaders(setup)) {
    code.add(asm.load(8, R1, R1, 0));
    context.copy();
    context.findDevice();
    context.findPacket();
    addHeaders(code, context, setup, []);
  }
  code.add(asm.load(8, START, FRAME, SLOT_AT), slot.open(START));
  code.add(copyWords([KEPT, SLOT.entry], SUMMARY_BYTES, [FRAME, SUMMARY_AT]), slot.start(), finish);
  return code.encode();
}

/** Reports a run. The result lies after the observed function's arguments. */
export function exitProgram(
  setup: TraceSetup,
  kind: ObservedKind,
  programId: number,
  argumentCount: number,
): Buffer {
  const code = new Listing();
  const [context, done] = [new ContextReader(code, setup.kernel, kind), new Label()];
  const slot = setup.slots && new SlotCode(setup.slots, KEPT, WORD_AT);
  code.add(asm.moveRegister(START, R1), clearWords([FRAME, EVENT_AT], EVENT_BYTES));
  code.add(asm.load(8, R2, START, 8 * argumentCount), storeField("verdict", R2));
  if (slot) {
    code.add(slot.find(START), storeField("tag", R0), asm.store(8, FRAME, SLOT_AT, KEPT));
    code.add(copyWords([FRAME, SUMMARY_AT + SUMMARY_BYTES], SUMMARY_BYTES, [KEPT, SLOT.entry]));
    code.add(asm.load(4, R1, KEPT, SLOT.isOpen), storeField("hasEntered", R1));
    code.add(
      asm.unless([R1, BPF_JEQ, 0], asm.load(8, R1, KEPT, SLOT.path), storeField("path", R1)),
    );
  }
  code.add(asm.load(8, R1, START, 0));
  context.copy();
  context.findPlace();
  code.add(setField("programId", programId));
  addPlaceLookup(code, setup.placeMap, done);
  if (setup.noteMap !== undefined) code.add(noteVerdict(setup.noteMap, context));
  context.findPacket();
  if (readsHeaders(setup)) addHeaders(code, context, setup, countIn(setup.counters, UNREAD_AT));
  const steps = [
    ...[asm.load(8, KEPT, FRAME, SLOT_AT), loadField(R1, "tag"), slot?.send(setup.ring) ?? []],
    ...[setField("hasAttachment", 1), asm.unless([R0, BPF_JEQ, 0], setField("lacksSteps", 1))],
  ];
  const note = context.isXdp && setup.noteMap !== undefined ? noteRedirect(setup.noteMap) : [];
  addOutput(code, setup, context.isXdp, {
    note,
    attach: setup.slots?.withSteps ? steps.flat() : [],
    done,
  });
  code.add(slot ? [...asm.load(8, KEPT, FRAME, SLOT_AT), ...slot.close()] : [], finish);
  return code.encode();
}

export function readsHeaders({ condition, countMap, follow }: TraceSetup): boolean {
  return condition !== undefined || countMap === undefined || follow !== undefined;
}

export function addHeaders(
  code: Listing,
  context: ContextReader,
  setup: TraceSetup,
  onCut: asm.Statement,
): void {
  const pages = context.isXdp ? undefined : setup.pages();
  if (pages) addGathering(code, context, setup.kernel, pages);
  new HeaderParser(code, setup.follow !== undefined).parse([onCut]);
}

interface Output {
  /** Runs for every event, once it is known whether its packet is followed. */
  readonly note?: asm.Statement;
  /** Sends the event's attachment. */
  readonly attach: asm.Statement;
  /** It is placed at the end. */
  readonly done: Label;
}

/** Counts or sends the event, if it matches or its packet is followed. */
export function addOutput(
  code: Listing,
  setup: TraceSetup,
  isXdp: boolean,
  { note = [], attach, done }: Output,
): void {
  const [wanted, unwanted, lost] = [new Label(), new Label(), new Label()];
  const follow = setup.follow && new FollowCode(setup.follow, isXdp);
  if (follow) {
    code.add(follow.recognise(), loadField(R1, "token"));
    code.gotoIf(BPF_JNE, R1, 0, wanted);
    code.add(loadField(R1, "isChosen"));
    code.gotoIf(BPF_JEQ, R1, 0, unwanted);
  }
  if (setup.condition) addMatch(code, setup.condition, setup.slots !== undefined, unwanted);
  code.mark(wanted);
  code.add(follow?.remember() ?? [], note);
  if (setup.countMap !== undefined) addCounting(code, setup.countMap, done, lost);
  code.add(attach);
  addReporting(code, setup.ring, setup.withPackets, lost);
  code.goto(done);
  code.mark(lost);
  code.add(countIn(setup.counters, LOST_AT));
  if (follow || setup.condition) code.add(asm.jump(done), [unwanted], note);
  code.mark(done);
}

/** The packet matches as it is now, or as it entered the program. */
function addMatch(
  code: Listing,
  condition: PacketCondition,
  mayHaveEntered: boolean,
  fails: Label,
): void {
  const [holds, otherwise] = [new Label(), new Label()];
  addCondition(code, condition, mayHaveEntered ? otherwise : fails);
  if (!mayHaveEntered) return;
  code.add(asm.jump(holds), [otherwise], loadField(R1, "hasEntered"));
  code.gotoIf(BPF_JEQ, R1, 0, fails);
  addCondition(code, condition, fails, SUMMARY_BYTES);
  code.mark(holds);
}
