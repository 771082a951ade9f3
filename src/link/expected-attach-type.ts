import { TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { fieldOffset } from "../btf/lookup/field-offset";
import { kernelBtf } from "../host/btf/kernel";
import type { Host } from "../host/host";
import { runIterator } from "../host/own-programs";
import * as asm from "../insn/assemble";
import { BPF_ADD, BPF_JEQ, BPF_JNE, bpf_func_id_names } from "../uapi/bpf";

const FRAME = 10;

/**
 * The attach type that a program was loaded with. Nothing in bpf(2) or /proc reports it, so a small
 * iterator over programs reads it from the kernel's own struct.
 */
export function readExpectedAttachType(programId: number, host: Host): number {
  try {
    const btf = host.get(kernelBtf);
    const code = reporter(btf, programId);
    const answer = runIterator({ name: "attach_type", target: "bpf_iter_bpf_prog", code }, btf);
    if (answer.length > 0) return answer.readUInt32LE();
    throw new TsbpfError(`program ${programId} is gone`);
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    throw new TsbpfError(
      `the hook that the program was loaded for must be named, since finding it takes the kernel's BTF, CAP_BPF and CAP_PERFMON (${error.message})`,
    );
  }
}

function reporter(btf: Btf, programId: number): Buffer {
  const offset = (field: string): number => fieldOffset(btf, field);
  const report = [
    asm.load32(3, 2, offset("bpf_prog.expected_attach_type")),
    asm.store64(FRAME, -8, 3),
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
