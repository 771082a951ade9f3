// The observers of the drops that no program makes.

import type { Btf } from "../../btf/btf";
import * as asm from "../../insn/assemble";
import { Label, Listing } from "../../insn/listing";
import { ATTACHMENT, ATTACHMENT_HEADER_BYTES } from "../../insn/run-slots";
import {
  clearWords,
  copy,
  copyString,
  copyWords,
  countIn,
  FieldReader,
  finish,
  perCpuValue,
  sendRecord,
} from "../../insn/tracing";
import * as bpf from "../../uapi/bpf";
import { ContextReader } from "./context";
import {
  CURSOR,
  END,
  EVENT,
  EVENT_AT,
  EVENT_BYTES,
  FRAME,
  KEPT,
  loadField,
  PACKET_AT,
  R0,
  R1,
  R2,
  R3,
  SLOT_AT,
  SOURCES,
  START,
  SUMMARY_AT,
  SUMMARY_BYTES,
  setField,
  storeField,
  WORD_AT,
} from "./layout";
import { addPlaceLookup } from "./places";
import { addHeaders, addOutput, readsHeaders, type TraceSetup, UNREAD_AT } from "./program";
import { CHAIN_BYTES, NAME_BYTES, NOTES } from "./verdict-notes";

/** The kernel frees a dropped packet at once. Later, its buffer may have another. */
const SAME_DROP_NS = 50_000_000;
/** A tag that no run has. */
const DROP_TAG = 1 << 30;
const NF_VERDICT_MASK = 0xff;

/** For the tracepoint kfree_skb: the sk_buff, the caller, and in newer kernels the reason and the receiving socket. */
export function freeingProgram(setup: TraceSetup, noteMap: number, argumentCount: number): Buffer {
  const code = new Listing();
  const [context, done, isOwn, noChain] = [
    new ContextReader(code, setup.kernel, "freed"),
    new Label(),
    new Label(),
    new Label(),
  ];
  begin(code, "kernel");
  code.add(asm.load(8, R1, START, 8), storeField("location", R1), storeField("path", R1));
  if (argumentCount > 2) code.add(asm.load(8, R1, START, 16), storeField("verdict", R1));
  code.add(
    argumentCount > 3 ? asm.load(8, END, START, 24) : asm.moveConstant(END, 0),
    asm.load(8, R1, START, 0),
  );
  context.copy();
  // Netlink and Unix sockets have sk_buffs too.
  code.add(
    context.field(2, R1, "sk_buff.protocol"),
    asm.swapBytes(2, R1),
    storeField("etherType", R1),
  );
  code.gotoIf(bpf.BPF_JEQ, R1, 0, done);

  code.add(perCpuValue(KEPT, noteMap, WORD_AT), asm.store(8, FRAME, SLOT_AT, KEPT));
  code.add(context.field(8, R1, "sk_buff.head"), asm.load(8, R2, KEPT, NOTES.buffer));
  code.gotoIfRegisters(bpf.BPF_JNE, R1, R2, isOwn);
  code.add(
    asm.callHelper("ktime_get_ns"),
    asm.load(8, R1, KEPT, NOTES.droppedAt),
    asm.compute(bpf.BPF_SUB, R0, R1),
  );
  code.add(
    asm.storeConstant(8, KEPT, NOTES.droppedAt, 0),
    asm.jumpIf(bpf.BPF_JLT, R0, SAME_DROP_NS, done),
    [isOwn],
  );

  code.add(asm.load(8, R1, KEPT, NOTES.chain), asm.load(8, R2, FRAME, PACKET_AT));
  code.gotoIfRegisters(bpf.BPF_JNE, R1, R2, noChain);
  code.add(asm.storeConstant(8, KEPT, NOTES.chain, 0), setField("hasAttachment", 1));
  code.add(asm.load(8, R1, KEPT, NOTES.chain + 16), storeField("path", R1), [noChain]);

  context.findPlaceOfFreed(END);
  addPlaceLookup(code, setup.placeMap, done);
  context.findPacket();
  const parsed = new Label();
  code.gotoIfRegisters(bpf.BPF_JEQ, START, END, parsed);
  // The stack has pulled the headers out of the pages, and finding those would take /proc/kallsyms.
  const linear = { ...setup, pages: () => undefined };
  if (readsHeaders(setup)) addHeaders(code, context, linear, countIn(setup.counters, UNREAD_AT));
  code.mark(parsed);
  const attach = [
    loadField(R1, "hasAttachment"),
    asm.unless([R1, bpf.BPF_JEQ, 0], sendNames(setup.ring)),
  ];
  addOutput(code, setup, false, { attach: attach.flat(), done });
  code.add(finish);
  return code.encode();
}

function sendNames(ring: number): asm.Statement {
  const names = NOTES.names + ATTACHMENT_HEADER_BYTES;
  return [
    ...[
      asm.load(8, KEPT, FRAME, SLOT_AT),
      asm.callHelper("get_smp_processor_id"),
      asm.computeConstant(bpf.BPF_OR, R0, DROP_TAG),
    ],
    ...[
      storeField("tag", R0),
      asm.store(4, KEPT, NOTES.names + 4, R0),
      asm.storeConstant(4, KEPT, NOTES.names, ATTACHMENT),
    ],
    ...[0, 1].flatMap((it) => [
      asm.load(8, R3, KEPT, NOTES.chain + 8 * (it + 1)),
      copyString([KEPT, names + it * NAME_BYTES], NAME_BYTES, [R3, 0]),
    ]),
    ...[
      asm.moveConstant(R3, ATTACHMENT_HEADER_BYTES + 2 * NAME_BYTES),
      sendRecord(ring, [KEPT, NOTES.names]),
    ],
  ].flat();
}

/**
 * The tracepoints, each with the receiving device first. The numbers are those of other arguments. One with `dropped` comes for
 * many packets together, and the others follow the program's run at once.
 */
export const XDP_FAILURES: readonly XdpFailure[] = [
  { tracepoint: "xdp_redirect_err", name: "xdp_redirect", error: 3 },
  { tracepoint: "xdp_devmap_xmit", name: "xdp_redirect", dropped: 3, error: 4 },
  { tracepoint: "xdp_bulk_tx", name: "xdp_tx", dropped: 2, error: 3 },
  { tracepoint: "xdp_exception", name: "xdp_tx", verdict: 2 },
];

type XdpFailure = {
  tracepoint: string;
  name: string;
  error?: number;
  dropped?: number;
  verdict?: number;
};

const XDP_TX = 3;

/** The event's `path` is the number of the failure. */
export function failedSendProgram(setup: TraceSetup, noteMap: number, failure: XdpFailure): Buffer {
  const code = new Listing();
  const [fields, done, unknown] = [
    new FieldReader(setup.kernel, WORD_AT),
    new Label(),
    new Label(),
  ];
  const { error, dropped, verdict, name } = failure;
  const argument = (index: number): asm.Statement => asm.load(8, R1, START, 8 * index);
  begin(code, "xdp");
  code.add(setField("path", XDP_FAILURES.indexOf(failure)));
  if (verdict !== undefined) {
    code.add(argument(verdict), asm.jumpIf32(bpf.BPF_JNE, R1, XDP_TX, done));
    // The program of a cpumap or a devmap may not send, and its own line says that it drops.
    code.add(argument(verdict - 1), fields.load(4, R1, R1, "bpf_prog.expected_attach_type"));
    for (const it of [bpf.BPF_XDP_CPUMAP, bpf.BPF_XDP_DEVMAP])
      code.add(asm.jumpIf32(bpf.BPF_JEQ, R1, it, done));
  }
  if (error !== undefined) code.add(argument(error), storeField("verdict", R1));
  // A devmap's program drops without an error, and has its own line.
  if (name === "xdp_redirect") code.gotoIf32(bpf.BPF_JEQ, R1, 0, done);
  if (dropped !== undefined) code.add(argument(dropped), asm.jumpIf32(bpf.BPF_JEQ, R1, 0, done));
  code.add(asm.load(8, CURSOR, START, 0), asm.storeConstant(8, FRAME, PACKET_AT, 0));
  code.add(
    fields.load(4, R1, CURSOR, "net_device.nd_net.net", "net.ns.inum"),
    storeField("netns", R1),
  );
  code.add(fields.load(4, END, CURSOR, "net_device.ifindex"), storeField("ifindex", END));
  addPlaceLookup(code, setup.placeMap, done);
  if (dropped === undefined || name === "xdp_tx") {
    // If none of a bulk has been sent, the last packet is among the lost.
    if (dropped !== undefined)
      code.add(argument(dropped - 1), asm.jumpIf32(bpf.BPF_JNE, R1, 0, unknown));
    const noted = (field: keyof typeof EVENT): number => NOTES.redirect + EVENT[field][0];
    code.add(perCpuValue(KEPT, noteMap, WORD_AT), asm.load(4, R1, KEPT, noted("ifindex")));
    code.gotoIfRegisters(bpf.BPF_JNE, R1, END, unknown);
    code.add(
      copyWords([FRAME, SUMMARY_AT], SUMMARY_BYTES, [KEPT, noted("saddr")]),
      asm.storeConstant(4, KEPT, noted("ifindex"), 0),
    );
    // Generic XDP goes on to free an sk_buff.
    code.add(asm.callHelper("ktime_get_ns"), asm.store(8, KEPT, NOTES.droppedAt, R0), [unknown]);
  }
  code.add(asm.moveConstant(START, 0), asm.moveConstant(END, 0));
  addOutput(code, { ...setup, withPackets: false }, true, { attach: [], done });
  code.add(finish);
  return code.encode();
}

function begin(code: Listing, source: (typeof SOURCES)[number]): void {
  code.add(asm.moveRegister(START, R1), clearWords([FRAME, EVENT_AT], EVENT_BYTES));
  code.add(setField("source", SOURCES.indexOf(source)));
}

/**
 * For nft_do_chain, whose types `btf` has. Newer kernels free the packet within it, and older ones
 * after it has returned NF_DROP. So the chain is noted at the entry, and stays noted after a drop.
 */
export function chainPrograms(
  btf: Btf,
  noteMap: number,
): { entry: Buffer; exit(count: number): Buffer } {
  const [fields, notes] = [new FieldReader(btf, -8), perCpuValue(KEPT, noteMap, -8)];
  const noteChain = [
    ...[
      copy([FRAME, -24], 16, [START, 0]),
      asm.load(8, CURSOR, FRAME, -24),
      asm.load(8, END, FRAME, -16),
    ],
    ...[fields.load(8, R1, CURSOR, "nft_pktinfo.skb"), asm.store(8, KEPT, NOTES.chain, R1)],
    ...[
      fields.load(8, R1, END, "nft_chain.table", "nft_table.name"),
      asm.store(8, KEPT, NOTES.chain + 8, R1),
    ],
    ...[fields.load(8, R1, END, "nft_chain.name"), asm.store(8, KEPT, NOTES.chain + 16, R1)],
  ];
  const start = [asm.moveRegister(START, R1), notes];
  const move = (to: number, from: number): asm.Statement =>
    copyWords([KEPT, to], CHAIN_BYTES, [KEPT, from]);
  return {
    entry: asm.assemble(...start, move(NOTES.outerChain, NOTES.chain), ...noteChain, finish),
    exit: (count) =>
      asm.assemble(
        ...[
          ...start,
          move(NOTES.chain, NOTES.outerChain),
          asm.storeConstant(8, KEPT, NOTES.outerChain, 0),
        ],
        ...[
          asm.load(8, R1, START, 8 * count),
          asm.computeConstant(bpf.BPF_AND, R1, NF_VERDICT_MASK),
        ],
        ...[asm.unless([R1, bpf.BPF_JNE, 0], ...noteChain), finish],
      ),
  };
}
