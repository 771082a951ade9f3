// An object's `bpf_printk` lines. Reading the trace pipe would take other programs' lines from their readers.

import { cString, readCString } from "../base/bytes";
import * as asm from "../insn/assemble";
import { Label, Listing } from "../insn/listing";
import { RingBufferReader } from "../map/events/ring-buffer";
import { BpfMap } from "../map/map";
import { functionsOf, helperCalls } from "../spec/calls";
import { LOSS_MAP } from "../spec/loss-counting";
import type { FunctionSpec, ObjectSpec, ProgramSpec } from "../spec/types";
import { bpfOpen } from "../sys/bpf";
import { loadProgram } from "../sys/create";
import { Resources } from "../sys/resources";
import {
  BPF_JNE,
  BPF_PROG_TYPE_RAW_TRACEPOINT,
  BPF_PSEUDO_MAP_FD,
  BPF_PSEUDO_MAP_VALUE,
  BPF_RAW_TRACEPOINT_OPEN,
} from "../uapi/bpf";
import { raw_tracepoint_attr } from "../uapi/bpf-attr";

/** The kernel cuts a line there. */
const LINE_BYTES = 1024;
const RING_BYTES = 4 * 1024 * 1024;
const [TEXT, RECORD] = [6, 7];
const PRINTERS = ["trace_printk", "trace_vprintk"];

export function callsPrintk(spec: ObjectSpec, programs: readonly ProgramSpec[]): boolean {
  return printers(spec, programs).length > 0;
}

function printers(spec: ObjectSpec, programs: readonly ProgramSpec[]): FunctionSpec[] {
  return programs
    .flatMap((it) => functionsOf(spec, it))
    .filter((it) => helperCalls(it).some(([, name]) => PRINTERS.includes(name)));
}

/** Copies each line from the tracepoint that all programs print through. */
export class PrintkReader implements Disposable {
  readonly map: BpfMap;
  private readonly losses: BpfMap;
  private readonly ring: RingBufferReader;
  private readonly resources: Resources;
  private readonly formats: readonly string[][];

  constructor(spec: ObjectSpec, programs: readonly ProgramSpec[]) {
    using resources = new Resources();
    this.formats = printers(spec, programs).flatMap((it) => formatsIn(spec, it));
    this.map = resources.add(
      BpfMap.create({ name: "tsbpf_printk", type: "ringbuf", maxEntries: RING_BYTES }),
    );
    this.ring = resources.add(new RingBufferReader(this.map));
    this.losses = resources.add(
      BpfMap.create({ name: LOSS_MAP, type: "array", keySize: 4, valueSize: 8, maxEntries: 1 }),
    );
    const insns = copier(this.map.fd.number, this.losses.fd.number);
    using program = loadProgram({
      prog_type: BPF_PROG_TYPE_RAW_TRACEPOINT,
      prog_name: "tsbpf_printk",
      insns,
    });
    const attributes = { name: cString("bpf_trace_printk"), prog_fd: program.number };
    resources.add(bpfOpen(BPF_RAW_TRACEPOINT_OPEN, raw_tracepoint_attr, attributes));
    this.resources = resources.move();
  }

  /** The lines that found the ring full, whoever printed them. */
  get lost(): bigint {
    return (this.losses.lookup(0) as Buffer).readBigUInt64LE();
  }

  /** The waiting lines that one of the object's formats can have made. Undefined if nothing waits. */
  take(): string[] | undefined {
    const batch = this.ring.read();
    const lines = batch && Array.from(batch, (record) => readCString(record).replace(/\n$/, ""));
    return lines?.filter((line) => this.formats.some((pieces) => hasInOrder(line, pieces)));
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

function hasInOrder(line: string, [first = "", ...rest]: readonly string[]): boolean {
  let at = line.startsWith(first) ? first.length : -1;
  for (const piece of rest)
    at = at < 0 || !line.includes(piece, at) ? -1 : line.indexOf(piece, at) + piece.length;
  return at >= 0;
}

/** The fixed pieces of each format: of the strings that a function refers to. */
function formatsIn(spec: ObjectSpec, within: FunctionSpec): string[][] {
  const calls = helperCalls(within).filter(([, name]) => PRINTERS.includes(name));
  const constants = within.references.flatMap((it) => {
    const { kind, bytes } = (it.kind === "data" && spec.maps[it.map]?.globals) || {};
    return kind === "rodata" && bytes && it.kind === "data"
      ? readCString(bytes, it.offset) || []
      : [];
  });
  // A format that is built on the stack is not known, and any line may be of it.
  const formats = constants.length >= calls.length ? constants : [""];
  return formats.map((it) => it.replace(/\n$/, "").split(/%[^a-zA-Z%]*[a-zA-Z%][a-zA-Z\d]*/));
}

function copier(ring: number, losses: number): Buffer {
  const [code, reserved, end] = [new Listing(), new Label(), new Label()];
  code.add(
    asm.load(8, TEXT, 1, 0),
    asm.loadImm64(1, BPF_PSEUDO_MAP_FD, ring),
    ...[asm.moveConstant(2, LINE_BYTES), asm.moveConstant(3, 0), asm.callHelper("ringbuf_reserve")],
  );
  code.gotoIf(BPF_JNE, 0, 0, reserved);
  code.add(
    asm.loadImm64(1, BPF_PSEUDO_MAP_VALUE, losses),
    asm.moveConstant(2, 1),
    asm.atomicAdd(8, 1, 0, 2),
  );
  code.goto(end);
  code.mark(reserved);
  code.add(
    ...[asm.moveRegister(RECORD, 0), asm.moveRegister(1, 0), asm.moveConstant(2, LINE_BYTES)],
    ...[asm.moveRegister(3, TEXT), asm.callHelper("probe_read_kernel_str")],
    ...[asm.moveRegister(1, RECORD), asm.moveConstant(2, 0), asm.callHelper("ringbuf_submit")],
  );
  code.mark(end);
  code.add(asm.moveConstant(0, 0), asm.exit);
  return code.encode();
}
