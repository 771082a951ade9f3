import { accessSync, constants, lstatSync } from "node:fs";
import { ifPossible, SystemError } from "../../base/errors";
import { type ExactPath, parentBytes, pathBytes } from "../../base/exact-path";
import { definedMembers } from "../../base/records";
import type { Host } from "../../host/host";
import { everyPin } from "../../host/namespace/pins";
import { processSurvey } from "../../host/process/survey";
import { processDescriber } from "../../host/process/workload";
import { readFdDetails } from "../../sys/fd";
import { kindOfTarget } from "../../sys/objects";
import { fileCall } from "../../sys/syscall";
import { ENOENT } from "../../uapi/errno";
import type { MachinePin, ProcessHold } from "../model";

const KINDS = { prog: "program", map: "map", link: "link" } as const;

export function readPins(host: Host, unseen: string[]): MachinePin[] {
  const found = everyPin(host);
  unseen.push(...found.unseen);
  const directoryOf = (pin: ExactPath): string => parentBytes(pin).toString("latin1");
  const directories = new Set(found.pins.map(directoryOf));
  const refusals = new Map(
    Array.from(directories, (it) => [it, whyUnwritable(Buffer.from(it, "latin1"))]),
  );
  return found.pins.flatMap(({ kind, foreign, ...place }) => {
    if (kind === "btf") return [];
    const unremovable = refusals.get(directoryOf(place));
    const pin = definedMembers({
      kind: KINDS[kind],
      ...place,
      unremovable,
      inode: sharedInode(place),
    });
    if (!foreign) return pin;
    const process = host.get(processDescriber)(foreign.pid);
    return process ? { ...pin, foreign: { path: foreign.path, process } } : [];
  });
}

function sharedInode(pin: ExactPath): string | undefined {
  const found = ifPossible(() =>
    fileCall(pin.path, () => lstatSync(pathBytes(pin), { bigint: true })),
  );
  return found && found.nlink > 1n ? `${found.dev}:${found.ino}` : undefined;
}

function whyUnwritable(directory: Buffer): string | undefined {
  try {
    fileCall("access", () => accessSync(directory, constants.W_OK));
    return undefined;
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    return error.errno === ENOENT ? undefined : error.reason;
  }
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
