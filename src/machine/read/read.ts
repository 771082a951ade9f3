import { hostname, release } from "node:os";
import { readTextIfPossible } from "../../file/input";
import { Host, type HostOptions } from "../../host/host";
import { processSurvey } from "../../host/process/survey";
import type { Machine } from "../model";
import { readAttachments } from "./attachments";
import { readHolds, readPins } from "./holders";
import { readLinks } from "./links";
import { readMaps } from "./maps";
import { namespaceReadings } from "./networks";
import { readPrograms } from "./programs";

export interface MachineOptions extends HostOptions {
  /**
   * Also counts the entries of maps that can fill up and hashes constants, which means reading them all.
   * `all_but_lru` is enough for `diagnose`: it gives an LRU map's count only if that is 0.
   */
  readonly entries?: boolean | "all_but_lru" | undefined;
  /** Also finds the kernel functions that each program calls, which means reading /proc/kallsyms. */
  readonly calls?: boolean | undefined;
}

/**
 * Reads the whole machine: every network namespace, every bpffs of every mount namespace, cgroups and
 * processes. What ends meanwhile is passed over, and what cannot be read is named in `unseen`.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export function readMachine(options: MachineOptions = {}): Machine {
  using host = new Host(options.host);
  const unseen: string[] = [];
  const programs = readPrograms(host, options.calls ?? false, unseen);
  unseen.push(...host.get(processSurvey).unseen);
  const holds = readHolds(host);
  const { links, attachments } = readLinks(readAttachments(host, unseen), host);
  return {
    time: Date.now(),
    hostname: hostname(),
    kernel: release(),
    bootId: readTextIfPossible("/proc/sys/kernel/random/boot_id")?.trim() ?? "",
    programs,
    ...readMaps(links, host, options.entries ?? false, unseen),
    links,
    attachments,
    pins: readPins(host, unseen),
    holds,
    namespaces: host.get(namespaceReadings).readings.map(({ namespace }) => namespace),
    unseen,
  };
}
