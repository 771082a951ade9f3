import { cString } from "../../base/bytes";
import type { Btf } from "../../btf/btf";
import {
  INSTRUCTION_SIZE,
  instructionCount,
  patchInstruction,
  readInstruction,
} from "../../insn/instruction";
import type { ObjectSpec } from "../../spec/types";
import * as uapi from "../../uapi/bpf";
import { prog_load_attr } from "../../uapi/bpf-attr";
import { CONTEXT_HEADER } from "./context";
import type { DeferredProgram } from "./plan";
import { findTarget } from "./symbols";
import { type LoaderWriter, R0, type RuntimeValue, save } from "./writer";

const CORE_RECORD_SIZE = 16;

/** The caller's wish for a log, which the kernel writes straight into the caller's memory. */
export const LOG: Readonly<Record<"level" | "size" | "buffer", RuntimeValue>> = {
  level: { inContext: CONTEXT_HEADER.fields.log_level[1] },
  size: { inContext: CONTEXT_HEADER.fields.log_size[1] },
  buffer: { inContext: CONTEXT_HEADER.fields.log_buf[1] },
};

/** A program's instructions with each map named by its index in `fd_array`, so that none needs an fd. */
export function codeWithMapIndexes({ code, fdSlots }: DeferredProgram): Buffer {
  const copy = Buffer.from(code);
  for (const slot of fdSlots) {
    if (slot.kind !== "map") continue;
    const isValue = readInstruction(copy, slot.index).src === uapi.BPF_PSEUDO_MAP_VALUE;
    const src = isValue ? uapi.BPF_PSEUDO_MAP_IDX_VALUE : uapi.BPF_PSEUDO_MAP_IDX;
    patchInstruction(copy, slot.index, { src, imm: slot.map });
  }
  return copy;
}

/** Emits the steps for programs. Its numbers are places in the loader's data. */
export class ProgramSteps {
  private readonly license: number;
  private readonly accessOffsets = new Map<string, number>();

  constructor(
    private readonly writer: LoaderWriter,
    private readonly spec: ObjectSpec,
    private readonly btfFd: number | undefined,
    private readonly fdArray: number,
  ) {
    this.license = writer.add(cString(spec.license));
  }

  /** Gives the place of the program's fd. */
  load(program: DeferredProgram, index: number, code: number): number {
    const { writer, btfFd } = this;
    const { name } = program.spec;
    const { funcInfo, lineInfo, coreRelocations, targetName } = program;
    const target = targetName && findTarget(writer, targetName, name);
    writer.begin({ action: `load program '${name}'`, program: name });
    writer.call(uapi.BPF_PROG_LOAD, prog_load_attr, {
      prog_type: program.type,
      prog_name: name.replace(/[^\w.]/g, "_"),
      expected_attach_type: program.attachType,
      prog_flags: program.flags,
      insns: { addressOf: code },
      insn_cnt: instructionCount(program.code),
      license: { addressOf: this.license },
      fd_array: { addressOf: this.fdArray },
      log_level: LOG.level,
      log_size: LOG.size,
      log_buf: LOG.buffer,
      ...(target && {
        attach_btf_id: { storedAt: target.id },
        attach_btf_obj_fd: { storedAt: target.module },
      }),
      ...(btfFd !== undefined && {
        prog_btf_fd: { storedAt: btfFd },
        func_info: this.table(funcInfo.flatMap((it) => [it.index, it.typeId])),
        func_info_cnt: funcInfo.length,
        func_info_rec_size: uapi.bpf_func_info.size,
        line_info: this.table(
          lineInfo.flatMap((it) => [it.index, it.fileName, it.sourceLine, it.lineAndColumn]),
        ),
        line_info_cnt: lineInfo.length,
        line_info_rec_size: uapi.bpf_line_info.size,
        core_relos: this.table(
          coreRelocations.flatMap(({ index, typeId, access, kind }) => [
            index * INSTRUCTION_SIZE,
            typeId,
            this.offsetOf(access),
            kind,
          ]),
        ),
        core_relo_cnt: coreRelocations.length,
        core_relo_rec_size: CORE_RECORD_SIZE,
      }),
    });
    const fd = writer.addFds();
    writer.results.push({ storedAt: fd, inContext: writer.context.programFd(index) });
    writer.emit(save(4, fd, R0));
    return fd;
  }

  private table(words: readonly number[]): RuntimeValue | undefined {
    if (words.length === 0) return undefined;
    return { addressOf: this.writer.add(Buffer.from(Uint32Array.from(words).buffer)) };
  }

  /** The text came from the BTF's strings, and any place that has it will do. */
  private offsetOf(access: string): number {
    const { strings } = (this.spec.btf as Btf).sections;
    const offset = this.accessOffsets.get(access) ?? strings.indexOf(`${access}\0`);
    this.accessOffsets.set(access, offset);
    return offset;
  }
}
