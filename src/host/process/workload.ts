import { readdirSync } from "node:fs";
import { ifPossible } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { readTextIfPossible } from "../../file/input";
import { fileCall } from "../../sys/syscall";
import type { Host } from "../host";
import { liveThread, processName } from "./processes";

/** What a cgroup's path shows of the processes in it. */
export type Workload = {
  /** A Kubernetes pod's UID. */
  readonly pod?: string | undefined;
  /** `NAMESPACE/NAME`, if /var/log/pods has the pod. */
  readonly pod_name?: string | undefined;
  /** The first 12 digits of the innermost container's id, or an LXC container's name. */
  readonly container?: string | undefined;
  /** A systemd service or scope, for a process that is in no container. */
  readonly unit?: string | undefined;
};

/** A process, and the pod, container or unit that it runs in. */
export type ProcessDescription = { readonly pid: number; readonly comm: string } & Workload;

const POD = /[/-]pod([\da-f]{8}(?:[-_]?[\da-f]{4}){3}[-_]?[\da-f]{12})(?=\.slice|\/|$)/g;
const CONTAINER = /[/:-]([\da-f]{12})[\da-f]{52}(?=\.scope|\/|$)|\/lxc(?:\.payload\.|\/)([^/]+)/g;
/** The second is the host's, for a container that shares its processes. */
const POD_LOGS = ["/var/log/pods", "/proc/1/root/var/log/pods"];

export function workloadOf(cgroupPath: string): Workload {
  const [inPod, inContainer] = [POD, CONTAINER].map((it) => [...cgroupPath.matchAll(it)].at(-1));
  // systemd writes a UID's hyphens as underscores.
  const pod = inPod?.[1]?.replaceAll("_", "-");
  // A container around the pod is the node.
  const [, id, name] = inContainer && inContainer.index > (inPod?.index ?? -1) ? inContainer : [];
  const container = id ?? name;
  if (pod || container) return definedMembers({ pod, container });
  const units = cgroupPath.split("/").filter((part) => /\.(service|scope)$/.test(part));
  return definedMembers({ unit: units.at(-1) });
}

/** `workloadOf`, with a pod's name. */
export function namedWorkload(cgroupPath: string, host: Host): Workload {
  const { pod, ...rest } = workloadOf(cgroupPath);
  return definedMembers({ pod, pod_name: pod && host.get(podNames).get(pod) }, rest);
}

/** Reads each process once. It gives undefined for one that has gone. */
export function processDescriber(host: Host): (pid: number) => ProcessDescription | undefined {
  const known = new Map<number, ProcessDescription | undefined>();
  return (pid) => {
    if (!known.has(pid)) known.set(pid, describeProcess(pid, host));
    return known.get(pid);
  };
}

function describeProcess(pid: number, host: Host): ProcessDescription | undefined {
  const comm = processName(pid);
  if (comm === undefined) return undefined;
  // Under cgroup v1 each hierarchy has a line, and not all of them tell.
  const lines = readTextIfPossible(`/proc/${liveThread(pid)}/cgroup`)?.split("\n") ?? [];
  const workloads = lines.map((line) => workloadOf(line.replace(/^\d+:[^:]*:/, "")));
  const { pod, container, unit } =
    workloads.findLast((it) => it.pod ?? it.container) ?? workloads.findLast((it) => it.unit) ?? {};
  const pod_name = pod && host.get(podNames).get(pod);
  return definedMembers({ pid, comm, pod, pod_name, container, unit });
}

/** The kubelet keeps a directory `NAMESPACE_NAME_UID` for each pod. */
function podNames(): Map<string, string> {
  const directories = POD_LOGS.flatMap(
    (path) => ifPossible(() => fileCall(path, () => readdirSync(path))) ?? [],
  );
  const parts = directories.map((it) => it.split("_")).filter(({ length }) => length === 3);
  return new Map(parts.map(([namespace, name, uid = ""]) => [uid, `${namespace}/${name}`]));
}

/** `wanted` is a name, with its namespace or without, or a UID. */
export function isPodNamed({ pod, pod_name }: Workload, wanted: string): boolean {
  return [pod, pod_name, pod_name?.split("/")[1]].includes(wanted);
}

/** `shop/web`, or the UID if the name is not known. */
export function podName({ pod, pod_name }: Workload = {}): string | undefined {
  return pod_name ?? pod;
}

export function podText(it: Workload | undefined): string | undefined {
  return it?.pod && `pod ${podName(it)}`;
}

/** `pod shop/web, container 3f2a…`, or nothing. */
export function workloadText(it: Workload): string {
  const parts = [podText(it), it.container && `container ${it.container}`, it.unit];
  return parts.filter(Boolean).join(", ");
}

/** `agent(812), agent.service` */
export function processText(it: ProcessDescription): string {
  return [`${it.comm}(${it.pid})`, workloadText(it)].filter(Boolean).join(", ");
}
