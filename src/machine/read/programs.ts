import { ifPossible } from "../../base/errors";
import { fdDetailsReader } from "../../host/fd-details";
import type { Host } from "../../host/host";
import { exitsOf } from "../../insn/exits";
import { BpfMap } from "../../map/map";
import { kernelCalls } from "../../program/kernel-calls";
import { Program } from "../../program/program";
import { bootTime } from "../../sys/process";
import { readXlatedBytes } from "../../sys/program-info";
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
