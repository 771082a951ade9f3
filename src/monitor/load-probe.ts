import { readCString, u32Bytes } from "../base/bytes";
import type { Btf } from "../btf/btf";
import { fieldOffset } from "../btf/lookup/field-offset";
import { loadOwnProgram } from "../host/own-programs";
import * as asm from "../insn/assemble";
import type { ProgramIdentity } from "../machine/identity";
import { BpfMap } from "../map/map";
import { bpfOpen } from "../sys/bpf";
import { Resources } from "../sys/resources";
import {
  BPF_ANY,
  BPF_PSEUDO_MAP_FD,
  BPF_RAW_TRACEPOINT_OPEN,
  BPF_TRACE_FENTRY,
  bpf_prog_type_names,
} from "../uapi/bpf";
import { raw_tracepoint_attr } from "../uapi/bpf-attr";
import { nameIn } from "../uapi/names";

/** It writes the records of loads and unloads, so each note is there before its record is. */
const HOOKED_FUNCTION = "perf_event_bpf_event";
const REMEMBERED_LOADS = 16_384;
/** A note is the type, in 64 bits, and the 16 bytes of the kernel's name for the program. */
const [NAME_OFFSET, NOTE_BYTES] = [8, 24];
const [R0, R1, R2, R3, R4, FRAME] = [0, 1, 2, 3, 4, 10];
const [NOTE, KEY] = [-NOTE_BYTES, -NOTE_BYTES - 8];

/**
 * Notes the type of each program as it is loaded. The kernel's load event leaves the type out, and
 * a short-lived program is gone before anyone can ask it. This needs fentry.
 */
export class LoadProbe implements Disposable {
  private readonly resources: Resources;
  private readonly notes: BpfMap;

  constructor(kernel: Btf) {
    using resources = new Resources();
    this.notes = resources.add(
      BpfMap.create({
        type: "lru_hash",
        name: "tsbpf_loads",
        keySize: 4,
        valueSize: NOTE_BYTES,
        maxEntries: REMEMBERED_LOADS,
      }),
    );
    const code = probeProgram(kernel, this.notes.fd.number);
    const probe = { name: "tsbpf_monitor", target: HOOKED_FUNCTION, code };
    using program = loadOwnProgram(probe, BPF_TRACE_FENTRY, kernel);
    resources.add(
      bpfOpen(BPF_RAW_TRACEPOINT_OPEN, raw_tracepoint_attr, { prog_fd: program.number }),
    );
    this.resources = resources.move();
  }

  /** A program that was loaded lately, with its name cut to the kernel's 15 characters. */
  recall(id: number): ProgramIdentity | undefined {
    const note = this.notes.lookup(u32Bytes(id));
    if (!note) return undefined;
    const type = nameIn(bpf_prog_type_names, note.readUInt32LE(0));
    return { id, type, name: readCString(note, NAME_OFFSET) };
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

function probeProgram(kernel: Btf, notesFd: number): Buffer {
  const offset = (field: string): number => fieldOffset(kernel, field);
  const copy32 = (from: number, to: number): asm.Statement => [
    ...asm.load(4, R2, R1, from),
    ...asm.store(8, FRAME, to, R2),
  ];
  const copy64 = (from: number, to: number): asm.Statement => [
    ...asm.load(8, R2, R1, from),
    ...asm.store(8, FRAME, to, R2),
  ];
  const name = offset("bpf_prog_aux.name");
  return asm.assemble(
    asm.load(8, R1, R1, 0),
    copy32(offset("bpf_prog.type"), NOTE),
    asm.load(8, R1, R1, offset("bpf_prog.aux")),
    copy32(offset("bpf_prog_aux.id"), KEY),
    copy64(name, NOTE + NAME_OFFSET),
    copy64(name + 8, NOTE + NAME_OFFSET + 8),

    asm.loadImm64(R1, BPF_PSEUDO_MAP_FD, notesFd),
    asm.pointTo(R2, FRAME, KEY),
    asm.pointTo(R3, FRAME, NOTE),
    asm.moveConstant(R4, BPF_ANY),
    asm.callHelper("map_update_elem"),
    asm.moveConstant(R0, 0),
    asm.exit,
  );
}
