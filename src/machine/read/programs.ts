import { ifPossible } from "../../base/errors";
import { fdDetailsReader } from "../../host/fd-details";
import type { Host } from "../../host/host";
import { kernelAddresses } from "../../host/kernel/kallsyms";
import { exitsOf } from "../../insn/exits";
import { INSTRUCTION_SIZE, type Instruction, readInstruction } from "../../insn/instruction";
import { BpfMap } from "../../map/map";
import { Program } from "../../program/program";
import { bootTime } from "../../sys/process";
import { readXlatedBytes } from "../../sys/program-info";
import { BPF_CALL, BPF_JMP, BPF_PSEUDO_CALL, bpf_func_id_names } from "../../uapi/bpf";
import { identify } from "../identity";
import type { MachineProgram } from "../model";

const ON_DEVICES = ["xdp", "sched_cls", "sched_act", "ext"];
/** libxdp's. */
const [DISPATCHER, MOST_MEMBERS] = ["xdp_dispatcher", 10];

export function readPrograms(host: Host, withCalls: boolean, unseen: string[]): MachineProgram[] {
  const hidden: number[] = [];
  const programs = Array.from(Program.all(), (program): MachineProgram => {
    const info = program.info();
    const memory = host.get(fdDetailsReader)(program.fd)("memlock");
    const code = withCalls ? ifPossible(() => readXlatedBytes(program.fd, info)) : undefined;
    const calls = code && kernelCalls(code, host);
    const [identity, mapIds] = [identify(program, info), program.mapIds(info)];
    const isFollowed = ON_DEVICES.includes(identity.type) || calls?.includes("bpf_tail_call");
    if (withCalls && !calls) hidden.push(info.id);
    return {
      ...identity,
      tag: info.tag.toString("hex"),
      uid: info.created_by_uid,
      loadedAt: Number((host.get(bootTime) + info.load_time) / 1_000_000_000n),
      memory: memory === undefined ? undefined : Number(memory),
      runs: info.run_cnt,
      runTimeNs: info.run_time_ns,
      recursionMisses: info.recursion_misses,
      mapIds,
      chainActions:
        identity.name === DISPATCHER ? ifPossible(() => chainActions(mapIds)) : undefined,
      calls,
      ...(code && isFollowed ? exitsOf(code) : {}),
    };
  });
  if (hidden.length > 0) {
    const which = hidden.length > 5 ? `${hidden.length} programs` : `prog ${hidden.join(", ")}`;
    unseen.push(`the calls of ${which}: the kernel hides them; is kernel.kptr_restrict 2?`);
  }
  return programs;
}

/** The dispatcher has one map, with its settings: four bytes, and then these for each of ten members. */
function chainActions([mapId]: readonly number[]): number[] | undefined {
  using map = mapId ? BpfMap.byId(mapId, "read") : undefined;
  const settings = map?.info().key_size === 4 ? map.lookup(0) : undefined;
  if (!settings || settings.length < 4 + 8 * MOST_MEMBERS) return undefined;
  return Array.from({ length: MOST_MEMBERS }, (_, rank) => settings.readUInt32LE(4 + 4 * rank));
}

/** Undefined if the kernel hides the addresses by which it names its functions. */
function kernelCalls(bytes: Buffer, host: Host): string[] | undefined {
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
