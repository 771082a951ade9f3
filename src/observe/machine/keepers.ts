import type { Host } from "../../host/host";
import { everyPin } from "../../host/namespace/pins";
import { processSurvey } from "../../host/process/survey";
import { describeProcess, type ProcessDescription } from "../../host/process/workload";
import { readFdDetails } from "../../sys/fd";
import { kindOfTarget } from "../../sys/objects";
import type { MachinePin, ProcessHold } from "./model";

const KINDS = { prog: "program", map: "map", link: "link" } as const;

/** Reads each process once. */
export function processDescriber(): (pid: number) => ProcessDescription | undefined {
  const known = new Map<number, ProcessDescription | undefined>();
  return (pid) => {
    if (!known.has(pid)) known.set(pid, describeProcess(pid));
    return known.get(pid);
  };
}

export function readPins(host: Host, unseen: string[]): MachinePin[] {
  const found = everyPin(host);
  unseen.push(...found.unseen);
  return found.pins.flatMap(({ kind, foreign, ...pin }) => {
    if (kind === "btf") return [];
    if (!foreign) return { kind: KINDS[kind], ...pin };
    const process = host.get(processDescriber)(foreign.pid);
    return process ? { kind: KINDS[kind], ...pin, foreign: { path: foreign.path, process } } : [];
  });
}

export function readHolds(host: Host): ProcessHold[] {
  const holds = new Map<string, ProcessHold>();
  for (const { pid, thread, anonymousFiles } of host.get(processSurvey).processes) {
    for (const { fd, target } of anonymousFiles) {
      const kind = kindOfTarget(target);
      if (!kind || kind === "btf") continue;
      const id = Number(readFdDetails(`/proc/${thread}/fdinfo/${fd}`)(`${kind}_id`));
      const process = id ? host.get(processDescriber)(pid) : undefined;
      if (process) holds.set(`${pid} ${kind} ${id}`, { kind: KINDS[kind], id, process });
    }
  }
  return [...holds.values()];
}
