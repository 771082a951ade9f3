import { ifPossible } from "../../base/errors";
import { fdDetailsReader } from "../../host/fd-details";
import type { Host } from "../../host/host";
import { kernelAddresses } from "../../host/kernel/kallsyms";
import { INSTRUCTION_SIZE, type Instruction, readInstruction } from "../../insn/instruction";
import type { ProgramInfo } from "../../program/info";
import { Program } from "../../program/program";
import { bootTime } from "../../sys/process";
import { readXlatedBytes } from "../../sys/program-info";
import { BPF_CALL, BPF_JMP, BPF_PSEUDO_CALL, bpf_func_id_names } from "../../uapi/bpf";
import { identify } from "../identity";
import type { MachineProgram } from "../model";

export function readPrograms(host: Host, withCalls: boolean, unseen: string[]): MachineProgram[] {
  const hidden: number[] = [];
  const programs = Array.from(Program.all(), (program): MachineProgram => {
    const info = program.info();
    const memory = host.get(fdDetailsReader)(program.fd)("memlock");
    const calls = withCalls ? kernelCalls(program, info, host) : undefined;
    if (withCalls && !calls) hidden.push(info.id);
    return {
      ...identify(program, info),
      tag: info.tag.toString("hex"),
      uid: info.created_by_uid,
      loadedAt: Number((host.get(bootTime) + info.load_time) / 1_000_000_000n),
      memory: memory === undefined ? undefined : Number(memory),
      runs: info.run_cnt,
      runTimeNs: info.run_time_ns,
      recursionMisses: info.recursion_misses,
      mapIds: program.mapIds(info),
      calls,
    };
  });
  if (hidden.length > 0) {
    const which = hidden.length > 5 ? `${hidden.length} programs` : `prog ${hidden.join(", ")}`;
    unseen.push(`the calls of ${which}: the kernel hides them; is kernel.kptr_restrict 2?`);
  }
  return programs;
}

/** Undefined if the kernel hides the code, or the addresses by which it names its functions. */
function kernelCalls(program: Program, info: ProgramInfo, host: Host): string[] | undefined {
  const bytes = ifPossible(() => readXlatedBytes(program.fd, info));
  if (!bytes) return undefined;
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
