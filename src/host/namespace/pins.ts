import { statSync } from "node:fs";
import { join } from "node:path";
import { SystemError } from "../../base/errors";
import { pathBytes, pathText } from "../../base/exact-path";
import { fileCall } from "../../sys/syscall";
import { ENOENT, ESRCH } from "../../uapi/errno";
import { type Pin, pinsBelow } from "../bpffs/pins";
import type { Host } from "../host";
import { isOfEndedProcess } from "../process/processes";
import { processSurvey } from "../process/survey";
import { mountedNamespace, type VisibleMount, visibleMounts } from "./mount-tables";

/** A pin of any mount namespace. Its `path` leads there from ours, through /proc if need be. */
export interface ReachedPin extends Pin {
  /** Only in another mount namespace: the path there, and that namespace's first process. */
  readonly foreign?: { readonly path: string; readonly pid: number };
}

/** The pins of every bpffs of every mount namespace, each once however often it is mounted. */
export function everyPin(host: Host): { pins: ReachedPin[]; unseen: string[] } {
  const mounts = host.get(visibleMounts).filter(({ type }) => type === "bpf");
  const pins = new Map<string, ReachedPin>();
  const walked = new Set<string>();
  const unseen = new Map<string, string>();
  for (const mount of mounts) {
    const { device, path, bytes, pid } = mount;
    // Two paths can have the same text, so they are told apart by their bytes.
    const root = bytes.root.toString("latin1");
    if (walked.has(`${device} /`) || walked.has(`${device} ${root}`)) continue;
    const obstacle = obstacleTo(mount);
    if (obstacle !== undefined) {
      if (obstacle) unseen.set(`${device} ${root}`, `the bpffs at ${path}: ${obstacle}`);
      continue;
    }
    walked.add(`${device} ${root}`);
    const refused = (place: string, what: string): void => {
      if (!isOfEndedProcess(place)) unseen.set(place, what);
    };
    for (const pin of pinsBelow(bytes.path, refused)) {
      const below = pathBytes(pin).subarray(bytes.path.length);
      const key = `${device} ${join(root, below.toString("latin1"))}`;
      const there = join(mount.directory, pathText(below));
      const foreign = pid === undefined ? {} : { foreign: { path: there, pid } };
      if (!pins.has(key)) pins.set(key, { ...pin, ...foreign });
    }
  }
  for (const key of walked) unseen.delete(key);
  // A bpffs that is mounted within another is reached both ways.
  const distinct = new Map([...pins.values()].map((pin) => [pin.pathHex ?? pin.path, pin]));
  return { pins: [...distinct.values()], unseen: [...unseen.values(), ...emptyNamespaces(host)] };
}

/** Empty if the mount has gone, and undefined if it can be read. */
function obstacleTo({ path, bytes, device }: VisibleMount): string | undefined {
  try {
    const { dev } = fileCall(path, () => statSync(bytes.path));
    // File systems without a disk have the major number 0.
    const minor = (dev & 0xff) | ((dev >>> 12) & ~0xff);
    return `0:${minor}` === device ? undefined : "another mount hides it";
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    return [ENOENT, ESRCH].includes(error.errno) || isOfEndedProcess(path) ? "" : error.reason;
  }
}

/** Only a program with a single thread can enter a mount namespace, so one needs a process to be read. */
function emptyNamespaces(host: Host): string[] {
  const { processes } = host.get(processSurvey);
  const kept = new Map<number | undefined, string>();
  for (const mount of host.get(visibleMounts)) kept.set(mountedNamespace(mount, "mnt"), mount.path);
  for (const { thread, namespaceFiles } of processes) {
    for (const { fd, kind, inode } of namespaceFiles) {
      if (kind === "mnt") kept.set(inode, `/proc/${thread}/fd/${fd}`);
    }
  }
  kept.delete(undefined);
  for (const { mountNamespace } of processes) kept.delete(mountNamespace);
  return Array.from(kept.values(), (path) => `the mount namespace at ${path}: it has no process`);
}
