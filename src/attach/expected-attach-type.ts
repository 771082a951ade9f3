import type { Btf } from "../btf/btf";
import { cString } from "../bytes";
import { TsbpfError } from "../errors";
import { Link } from "../handles/link";
import { readSome } from "../host/files";
import type { Host } from "../host/host";
import { kernelBtf } from "../host/kernel-btf";
import { assemble, callHelper, exit, moveConstant, type Statement } from "../insn/assemble";
import { instructionCount } from "../insn/instruction";
import { loadProgram } from "../sys/create";
import * as bpf from "../uapi/bpf";

const FRAME = 10;

/**
 * The attach type that a program was loaded with. Nothing in bpf(2) or /proc reports it, so a small
 * iterator over programs reads it from the kernel's own struct.
 */
export function readExpectedAttachType(programId: number, host: Host): number {
  try {
    const btf = host.get(kernelBtf);
    const insns = reporter(btf, programId);
    using program = loadProgram({
      prog_type: bpf.BPF_PROG_TYPE_TRACING,
      prog_name: "attach_type",
      expected_attach_type: bpf.BPF_TRACE_ITER,
      attach_btf_id: btf.find("bpf_iter_bpf_prog", "func"),
      insns,
      insn_cnt: instructionCount(insns),
      license: cString("Dual MIT/GPL"),
    });
    using link = Link.create({ prog_fd: program.number, attach_type: bpf.BPF_TRACE_ITER });
    using output = link.iterate();
    const answer = Buffer.alloc(4);
    if (readSome(output.number, answer, "an iterator") === answer.length)
      return answer.readUInt32LE();
    throw new TsbpfError(`program ${programId} is gone`);
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    throw new TsbpfError(
      `the hook that the program was loaded for must be named, since finding it takes the kernel's BTF, CAP_BPF and CAP_PERFMON (${error.message})`,
    );
  }
}

function reporter(btf: Btf, programId: number): Buffer {
  const load = (size: number, dst: number, src: number, path: string): Statement => [
    { code: bpf.BPF_LDX | bpf.BPF_MEM | size, dst, src, offset: memberOffset(btf, path) },
  ];
  const report = [
    load(bpf.BPF_W, 3, 2, "bpf_prog.expected_attach_type"),
    [{ code: bpf.BPF_STX | bpf.BPF_MEM | bpf.BPF_W, dst: FRAME, src: 3, offset: -4 }],
    load(bpf.BPF_DW, 1, 1, "bpf_iter__bpf_prog.meta"),
    load(bpf.BPF_DW, 1, 1, "bpf_iter_meta.seq"),
    [{ code: bpf.BPF_ALU64 | bpf.BPF_MOV | bpf.BPF_X, dst: 2, src: FRAME }],
    [{ code: bpf.BPF_ALU64 | bpf.BPF_ADD | bpf.BPF_K, dst: 2, imm: -4 }],
    moveConstant(3, 4),
    callHelper(bpf.bpf_func_id_names.indexOf("seq_write")),
  ].flat();
  const reportIfWanted = [
    load(bpf.BPF_DW, 3, 2, "bpf_prog.aux"),
    load(bpf.BPF_W, 3, 3, "bpf_prog_aux.id"),
    [
      {
        code: bpf.BPF_JMP | bpf.BPF_JNE | bpf.BPF_K,
        dst: 3,
        imm: programId,
        offset: report.length,
      },
    ],
    report,
  ].flat();
  return assemble(
    load(bpf.BPF_DW, 2, 1, "bpf_iter__bpf_prog.prog"),
    // The last call has no program.
    [{ code: bpf.BPF_JMP | bpf.BPF_JEQ | bpf.BPF_K, dst: 2, offset: reportIfWanted.length }],
    reportIfWanted,
    moveConstant(0, 0),
    exit,
  );
}

/** The offset in bytes of `struct.member`, which may lie in an anonymous union. */
function memberOffset(btf: Btf, path: string): number {
  const [struct = "", member] = path.split(".");
  const search = (id: number): number | undefined => {
    const type = btf.resolve(id);
    for (const { name, type: inner, bitOffset } of "members" in type ? type.members : []) {
      const offset = name === "" ? search(inner) : name === member ? 0 : undefined;
      if (offset !== undefined) return bitOffset / 8 + offset;
    }
    return undefined;
  };
  const offset = search(btf.find(struct, "struct") ?? 0);
  if (offset === undefined) throw new TsbpfError(`the kernel's BTF has no ${path}`);
  return offset;
}
