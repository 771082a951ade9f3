import { definedMembers } from "../../base/records";
import { readTextIfPossible } from "../../file/input";
import { liveThread, processName } from "./processes";

/** What a cgroup's path shows of the processes in it. */
export type Workload = {
  /** A Kubernetes pod's UID. */
  readonly pod?: string | undefined;
  /** The first 12 digits of a container's id, or an LXC container's name. */
  readonly container?: string | undefined;
  /** A systemd service or scope, for a process that is in no container. */
  readonly unit?: string | undefined;
};

/** A process, and the pod, container or unit that it runs in. */
export type ProcessDescription = { readonly pid: number; readonly comm: string } & Workload;

const POD = /[/-]pod([\da-f]{8}(?:[-_]?[\da-f]{4}){3}[-_]?[\da-f]{12})(?:\.slice|\/|$)/;
const CONTAINER = /[/:-]([\da-f]{12})[\da-f]{52}(?:\.scope|\/|$)|\/lxc(?:\.payload\.|\/)([^/]+)/;

export function workloadOf(cgroupPath: string): Workload {
  // systemd writes a UID's hyphens as underscores.
  const pod = POD.exec(cgroupPath)?.[1]?.replaceAll("_", "-");
  const [, id, name] = CONTAINER.exec(cgroupPath) ?? [];
  const container = id ?? name;
  if (pod || container) return definedMembers({ pod, container });
  const units = cgroupPath.split("/").filter((part) => /\.(service|scope)$/.test(part));
  return definedMembers({ unit: units.at(-1) });
}

/** Undefined if the process has gone. */
export function describeProcess(pid: number): ProcessDescription | undefined {
  const comm = processName(pid);
  if (comm === undefined) return undefined;
  // Under cgroup v1 each hierarchy has a line, and not all of them tell.
  const lines = readTextIfPossible(`/proc/${liveThread(pid)}/cgroup`)?.split("\n") ?? [];
  const workloads = lines.map((line) => workloadOf(line.replace(/^\d+:[^:]*:/, "")));
  const contained = workloads.findLast((it) => it.pod ?? it.container);
  return { pid, comm, ...(contained ?? workloads.findLast((it) => it.unit)) };
}

/** `pod 0a1b…, container 3f2a…`, or nothing. */
export function workloadText({ pod, container, unit }: Workload): string {
  const parts = [pod && `pod ${pod}`, container && `container ${container}`, unit];
  return parts.filter(Boolean).join(", ");
}

/** `agent(812), agent.service` */
export function processText(it: ProcessDescription): string {
  return [`${it.comm}(${it.pid})`, workloadText(it)].filter(Boolean).join(", ");
}
