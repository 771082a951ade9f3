import { hostname, release } from "node:os";
import { readTextIfPossible } from "../../file/input";
import { Host, type HostOptions } from "../../host/host";
import { readKernelFields } from "../../host/kernel/fields";
import { processSurvey } from "../../host/process/survey";
import type { Machine } from "../model";
import { orUnseen } from "../unseen";
import { readAttachments } from "./attachments";
import { readHolds, readPins } from "./holders";
import { readLinks } from "./links";
import { readMaps } from "./maps";
import { namespaceReadings, readDevices } from "./namespaces";
import { readPrograms } from "./programs";
import { REDIRECTING_MAPS } from "./slots";

export interface MachineOptions extends HostOptions {
  /**
   * Also counts the entries of maps that can fill up and hashes constants, which means reading them all.
   * `all_but_lru` is enough for `diagnose`: it gives an LRU map's count only if that is 0.
   */
  readonly entries?: boolean | "all_but_lru" | undefined;
  /** Also reads each program's instructions for what it calls and returns, and /proc/kallsyms. */
  readonly calls?: boolean | undefined;
}

const COUNTS = { prog: ["bpf_prog.aux", "bpf_prog_aux.refcnt"], map: ["bpf_map.refcnt"] };

/**
 * Reads the whole machine: every network namespace, every bpffs of every mount namespace, cgroups and
 * processes. What ends meanwhile is passed over, and what cannot be read is named in `unseen`.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export function readMachine(options: MachineOptions = {}): Machine {
  using host = new Host(options.host);
  const earlier = referenceCounts(host, []);
  const machine = readHooks(host, options.calls ?? false);
  const unseen = [...machine.unseen];
  const { maps, ...contents } = readMaps(machine.links, host, options.entries ?? false, unseen);
  const [pins, holds] = [readPins(host, unseen), readHolds(host)];
  const later = referenceCounts(host, unseen);
  // Any tool that lists objects holds each for a moment, so the lower count is the true one.
  const counted = <T extends { id: number }>(kind: keyof typeof COUNTS, all: readonly T[]): T[] =>
    all.map((it) => {
      const counts = [earlier, later].flatMap((reading) => reading?.[kind].get(it.id) ?? []);
      // The iterator itself holds one.
      return counts.length > 0 ? { ...it, references: Math.min(...counts) - 1 } : it;
    });
  const programs = counted("prog", machine.programs);
  return { ...machine, ...contents, programs, maps: counted("map", maps), pins, holds, unseen };
}

/** The part that packets meet. It has no pins and no holders, and of maps only those that run programs on packets. */
export function readDataPath(options: Omit<MachineOptions, "entries"> = {}): Machine {
  using host = new Host(options.host);
  const machine = readHooks(host, options.calls ?? false);
  const unseen = [...machine.unseen];
  // Finding the qdiscs that are written in BPF takes the kernel's BTF, which only a closer look is worth.
  const types = [...REDIRECTING_MAPS, ...(options.calls ? ["struct_ops"] : [])];
  return { ...machine, ...readMaps(machine.links, host, false, unseen, types), unseen };
}

function readHooks(host: Host, withCalls: boolean): Machine {
  const unseen: string[] = [];
  const programs = readPrograms(host, withCalls, unseen);
  unseen.push(...host.get(processSurvey).unseen);
  const links = readLinks(readAttachments(host, unseen), host);
  return { ...readNetworks(host), programs, ...links, unseen };
}

/** Only the namespaces and their devices, which takes no right to list BPF objects. */
export function readNetworks(host: Host): Machine {
  return {
    time: Date.now(),
    hostname: hostname(),
    kernel: release(),
    bootId: readTextIfPossible("/proc/sys/kernel/random/boot_id")?.trim() ?? "",
    countsRuns: readTextIfPossible("/proc/sys/kernel/bpf_stats_enabled")?.trim() === "1",
    ...{ programs: [], maps: [], links: [], attachments: [], slots: [] },
    ...{ registrations: [], pins: [], holds: [], unseen: [] },
    namespaces: host.get(namespaceReadings).readings.map(({ namespace }) => namespace),
    devices: readDevices(host),
  };
}

function referenceCounts(
  host: Host,
  unseen: string[],
): Record<keyof typeof COUNTS, Map<number, number[]>> | undefined {
  return orUnseen("the kernel's counts of references", unseen, () => ({
    prog: readKernelFields("prog", [COUNTS.prog], host),
    map: readKernelFields("map", [COUNTS.map], host),
  }));
}
