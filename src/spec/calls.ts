import { classOf, operationOf } from "../insn/disassemble";
import { CALL, type Instruction, instructionCount, readInstruction } from "../insn/instruction";
import { BPF_ALU, BPF_ALU64, BPF_END, bpf_func_id_names } from "../uapi/bpf";
import type { FunctionSpec, ObjectSpec } from "./types";

export function helperOf({ code, src, imm }: Instruction): string | undefined {
  return code === CALL && src === 0 ? bpf_func_id_names[imm] : undefined;
}

export function swapsBytes({ code }: FunctionSpec): boolean {
  const isSwap = (it: number): boolean =>
    (classOf(it) === BPF_ALU || classOf(it) === BPF_ALU64) && operationOf(it) === BPF_END;
  return code.some((byte, at) => at % 8 === 0 && isSwap(byte));
}

/** The calls of helpers in one function, by the instructions' indexes. */
export function helperCalls({
  code,
}: Pick<FunctionSpec, "code">): [index: number, helper: string][] {
  return Array.from({ length: instructionCount(code) }, (_, index) => index).flatMap((index) => {
    const helper = helperOf(readInstruction(code, index));
    return helper ? [[index, helper]] : [];
  });
}

/** A program, and every function that it may call. */
export function functionsOf({ subprograms }: ObjectSpec, program: FunctionSpec): FunctionSpec[] {
  const all = new Set([program]);
  for (const { references } of all)
    for (const it of references)
      if ("subprogram" in it) all.add(subprograms[it.subprogram] as FunctionSpec);
  return [...all];
}

/** The source line of an instruction. Empty without BTF. */
export function sourceAt({ btf }: ObjectSpec, { lineInfo }: FunctionSpec, index: number): string {
  const line = lineInfo.findLast((it) => it.index <= index);
  return line && btf ? btf.string(line.sourceLine) : "";
}
