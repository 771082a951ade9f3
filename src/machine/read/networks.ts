import { ifPossible, TsbpfError, unlessErrno } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { Host } from "../../host/host";
import {
  enterNamespace,
  type FoundNamespace,
  isNamespaceNamed,
  type NamespaceChoice,
  type NetworkNamespace,
  namespaceText,
  networkNamespaces,
} from "../../host/namespace/network";
import { liveThread } from "../../host/process/processes";
import { processSurvey } from "../../host/process/survey";
import type { NetDescription } from "../../link/net/describe";
import { describeDevices, describeNetfilter } from "../../link/net/describe";
import { type DevicePrograms, devicePrograms } from "../../link/net/device-query";
import { flowDissectorId } from "../../link/net/flow-dissector";
import { Fd } from "../../sys/fd";
import { inNetworkNamespace } from "../../sys/namespace";
import { systemError } from "../../sys/syscall";
import { ENOENT, ESRCH } from "../../uapi/errno";
import { orUnseen } from "../unseen";

/** A record of `-j net show netns all`. Only the namespace that was read from has `netfilter`. */
export type NamespacePrograms = Omit<NetDescription, "netfilter"> & {
  readonly netns: NetworkNamespace;
  readonly netfilter?: NetDescription["netfilter"];
};

export interface NetworkListing {
  /** The caller's own is the first. */
  readonly namespaces: readonly NamespacePrograms[];
  /** The namespaces that could not be found, entered or read, each with the reason. */
  readonly unseen: readonly string[];
}

export interface NamespaceReading {
  readonly namespace: NetworkNamespace;
  readonly devices: readonly DevicePrograms[];
  readonly dissector: number | undefined;
}

/** Enters every network namespace, and asks its devices what they run. */
export function namespaceReadings(host: Host): { readings: NamespaceReading[]; unseen: string[] } {
  const unseen: string[] = [];
  const readings = host
    .get(networkNamespaces)
    .flatMap(
      (found) => orUnseen(namespaceText(found.namespace), unseen, () => readNamespace(found)) ?? [],
    );
  return { readings, unseen };
}

function readNamespace(found: FoundNamespace): NamespaceReading | undefined {
  return enterNamespace(found, () => ({
    namespace: found.namespace,
    dissector: ifPossible(flowDissectorId),
    devices: devicePrograms(),
  }));
}

/**
 * The programs on the devices of every network namespace that is named, has a process, or is held by
 * an fd. One that ends meanwhile is passed over.
 * @throws Nothing: a namespace that cannot be entered, which takes CAP_SYS_ADMIN, or whose
 * devices keep changing, is in `unseen`.
 * @kernel Linux 4.20
 */
export function listNetworks(): NetworkListing {
  using host = new Host();
  return networkListing(host);
}

export function networkListing(host: Host): NetworkListing {
  const { readings, unseen } = host.get(namespaceReadings);
  const namespaces = readings.map(({ namespace, devices, dissector }) =>
    definedMembers({ netns: namespace }, describeDevices(devices, dissector), {
      netfilter: namespace.own ? describeNetfilter() : undefined,
    }),
  );
  return { namespaces, unseen: [...host.get(processSurvey).unseen, ...unseen] };
}

/**
 * Runs `action` with this thread in another network namespace, where `describeNetwork`, `attachXdp`
 * and the like then work. It must not be asynchronous.
 * @throws TsbpfError if there is no such namespace.
 * @throws SystemError if there is no such process, or without CAP_SYS_ADMIN.
 * @kernel Linux 3.8
 */
export function inNamespace<T>(choice: NamespaceChoice, action: () => T): T {
  using host = new Host();
  if (typeof choice !== "string") {
    const { pid } = choice;
    using fd = unlessErrno([ENOENT], () => Fd.open(`/proc/${liveThread(pid)}/ns/net`));
    if (!fd) throw systemError(`pid ${pid}`, ESRCH);
    return inNetworkNamespace(fd, action);
  }
  const found = host.get(networkNamespaces).find((it) => isNamespaceNamed(it.namespace, choice));
  const outcome = found && enterNamespace(found, () => ({ value: action() }));
  if (!outcome) throw new TsbpfError(`no network namespace is named '${choice}'`);
  return outcome.value;
}
