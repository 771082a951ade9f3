import { TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { fieldOffset } from "../btf/lookup/field-offset";
import { kernelBtf } from "../host/btf/kernel";
import type { Host } from "../host/host";
import { runIterator } from "../host/own-programs";
import * as asm from "../insn/assemble";
import { BPF_ADD, BPF_JEQ, BPF_JNE, bpf_func_id_names } from "../uapi/bpf";

const FRAME = 10;

/** For each, its size and the pointers that lead to it. Past a null pointer it reads as 0. */
const FIELDS = {
  attachType: [4, "bpf_prog.expected_attach_type"],
  boundDevice: [
    4,
    "bpf_prog.aux",
    "bpf_prog_aux.offload",
    "bpf_prog_offload.netdev",
    "net_device.ifindex",
  ],
  changesPackets: [1, "bpf_prog.aux", "bpf_prog_aux.changes_pkt_data"],
} as const;

export type ProgramField = keyof typeof FIELDS;

/**
 * A fact about a program that nothing in bpf(2) or /proc reports. A small iterator over programs
 * reads it from the kernel's own struct, which takes the kernel's BTF, CAP_BPF and CAP_PERFMON.
 */
export function readProgramField(programId: number, field: ProgramField, host: Host): number {
  const btf = host.get(kernelBtf);
  const code = reporter(btf, programId, field);
  const answer = runIterator({ name: "tsbpf_field", target: "bpf_iter_bpf_prog", code }, btf);
  if (answer.length > 0) return answer.readUInt32LE();
  throw new TsbpfError(`program ${programId} is gone`);
}

function reporter(btf: Btf, programId: number, field: ProgramField): Buffer {
  const offset = (name: string): number => fieldOffset(btf, name);
  const [size, ...path] = FIELDS[field];
  const report = [
    ...path.map((name, i) => asm.load(i < path.length - 1 ? 8 : size, 2, 2, offset(name))),
    asm.store64(FRAME, -8, 2),
    asm.load64(1, 1, offset("bpf_iter__bpf_prog.meta")),
    asm.load64(1, 1, offset("bpf_iter_meta.seq")),
    asm.moveRegister(2, FRAME),
    asm.computeConstant(BPF_ADD, 2, -8),
    asm.moveConstant(3, 4),
    asm.callHelper(bpf_func_id_names.indexOf("seq_write")),
  ].flat();
  const reportIfWanted = [
    asm.load64(3, 2, offset("bpf_prog.aux")),
    asm.load32(3, 3, offset("bpf_prog_aux.id")),
    asm.jumpIf(BPF_JNE, 3, programId, report.length),
    report,
  ].flat();
  return asm.assemble(
    asm.load64(2, 1, offset("bpf_iter__bpf_prog.prog")),
    // The last call has no program.
    asm.jumpIf(BPF_JEQ, 2, 0, reportIfWanted.length),
    reportIfWanted,
    asm.moveConstant(0, 0),
    asm.exit,
  );
}
