import {
  assemble,
  computeConstant,
  exit,
  jumpIf,
  Label,
  moveConstant,
  type Statement,
} from "../insn/assemble";
import { INSTRUCTION_SIZE } from "../insn/instruction";
import * as bpf from "../uapi/bpf";
import { TrialProgram } from "./trial";

const R0 = bpf.BPF_REG_0;
const ROUND = new Label();

/** The jumps that each version of the instruction set brought, here all to the next instruction. */
const withJump = (jump: Statement): Buffer => assemble(moveConstant(R0, 0), jump, exit);

const SAMPLES = {
  large_insn_limit: (): Buffer =>
    Buffer.concat([
      Buffer.alloc(bpf.BPF_MAXINSNS * INSTRUCTION_SIZE, assemble(moveConstant(R0, 0))),
      assemble(exit),
    ]),
  bounded_loops: (): Buffer =>
    assemble(
      moveConstant(R0, 0),
      [ROUND],
      computeConstant(bpf.BPF_ADD, R0, 1),
      jumpIf(bpf.BPF_JNE, R0, 4, ROUND),
      exit,
    ),
  v2_isa_extension: (): Buffer => withJump([{ code: bpf.BPF_JMP | bpf.BPF_JLE, dst: R0 }]),
  v3_isa_extension: (): Buffer => withJump([{ code: bpf.BPF_JMP32 | bpf.BPF_JEQ, dst: R0 }]),
  v4_isa_extension: (): Buffer => withJump([{ code: bpf.BPF_JMP32 | bpf.BPF_JA }]),
};

export type InstructionFeature = keyof typeof SAMPLES;

/** What the verifier, or with an `ifindex` that device, accepts of the instruction set. */
export function probeInstructionFeatures(ifindex = 0): Record<InstructionFeature, boolean> {
  const attributes = { prog_type: bpf.BPF_PROG_TYPE_SOCKET_FILTER, prog_ifindex: ifindex };
  const entries = Object.entries(SAMPLES).map(([name, sample]) => [
    name,
    new TrialProgram(sample(), attributes).load() === 0,
  ]);
  return Object.fromEntries(entries);
}
