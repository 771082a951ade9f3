import type { Host } from "../host/host";
import { kernelAddresses } from "../host/kernel/kallsyms";
import { INSTRUCTION_SIZE, type Instruction, readInstruction } from "../insn/instruction";
import { BPF_CALL, BPF_JMP, BPF_PSEUDO_CALL, bpf_func_id_names } from "../uapi/bpf";

/** Undefined if the kernel hides the addresses by which it names its functions. */
export function kernelCalls(bytes: Buffer, host: Host): string[] | undefined {
  const names = new Set<string>();
  for (const { src, imm } of callsIn(bytes)) {
    if (src === BPF_PSEUDO_CALL) continue;
    if (imm === 0) return undefined;
    // A helper that the verifier leaves to the JIT compiler keeps its number.
    const helper = src === 0 ? bpf_func_id_names[imm] : undefined;
    const name = helper ? `bpf_${helper}` : host.get(functionNamer)(imm);
    if (name === undefined) return undefined;
    names.add(name);
  }
  return [...names].sort();
}

/** Names a kernel function by its distance from the base of calls. Programs call the same few. */
function functionNamer(host: Host): (distance: number) => string | undefined {
  const kernel = host.get(kernelAddresses);
  const base = kernel.callBase();
  const known = new Map<number, string>();
  return (distance) => {
    if (base === 0n) return undefined;
    const address = BigInt.asUintN(64, base + BigInt(distance));
    const name = known.get(distance) ?? kernel.nameAt(address) ?? `0x${address.toString(16)}`;
    known.set(distance, name);
    return name;
  };
}

export function* callsIn(code: Buffer): Generator<Instruction> {
  for (let at = 0; at < code.length; at += INSTRUCTION_SIZE) {
    if (code[at] === (BPF_JMP | BPF_CALL)) yield readInstruction(code, at / INSTRUCTION_SIZE);
  }
}
