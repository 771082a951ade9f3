import { readlinkSync, statSync } from "node:fs";
import { strerror } from "../../../native-shims/libc";
import { hasErrno, ifPossible } from "../../base/errors";
import { Fd } from "../../sys/fd";
import { namespaceKind, OWN_NETWORK_NAMESPACE } from "../../sys/namespace";
import { fileCall } from "../../sys/syscall";
import { EACCES, ENOENT, EPERM, ESRCH } from "../../uapi/errno";
import { hasProc } from "../mounts";
import {
  type AnonymousFile,
  isInFirstPidNamespace,
  isOfEndedProcess,
  liveThread,
  Processes,
} from "./processes";

/** What one process has open, as far as BPF is concerned. */
export interface SurveyedProcess {
  readonly pid: number;
  /** What stands for it in paths through /proc: see `liveThread`. */
  readonly thread: number;
  readonly networkNamespace: number;
  readonly mountNamespace: number;
  /** Its fds that are no file, socket or pipe. */
  readonly anonymousFiles: readonly AnonymousFile[];
  readonly namespaceFiles: readonly { fd: number; kind: "net" | "mnt"; inode: number }[];
}

export interface ProcessSurvey {
  /** This process is the last. */
  readonly processes: readonly SurveyedProcess[];
  readonly unseen: readonly string[];
}

const NAMESPACE_LINK = /^(net|mnt):\[(\d+)\]$/;
/** What /proc calls a file whose mount is gone, such as a namespace after `ip netns delete`. */
const UNMOUNTED = "/";
const MOST_NAMED = 5;

/** One pass over every fd of the machine. A process that ends meanwhile is passed over. */
export function processSurvey(): ProcessSurvey {
  const all = new Processes();
  const refused: number[] = [];
  const processes = [...all.ids(), process.pid].flatMap((pid) => {
    try {
      return survey(all, pid);
    } catch (error) {
      if (hasErrno(error, ENOENT, ESRCH) || isOfEndedProcess(`/proc/${pid}/`)) return [];
      if (!hasErrno(error, EACCES, EPERM)) throw error;
      refused.push(pid);
      return [];
    }
  });
  const unseen: string[] = [];
  if (!hasProc()) unseen.push("processes, pins and namespaces: /proc is not mounted");
  else if (!isInFirstPidNamespace()) unseen.push("processes outside this pid namespace");
  if (refused.length > 0) {
    const more = refused.length > MOST_NAMED ? ` and ${refused.length - MOST_NAMED} more` : "";
    const pids = `${refused.slice(0, MOST_NAMED).join(", ")}${more}`;
    unseen.push(`the files and namespaces of pid ${pids}: ${strerror(EACCES)}`);
  }
  return { processes, unseen };
}

/** The number of a process's network or mount namespace. */
export function namespaceOf(pid: number | "thread-self", kind: "net" | "mnt"): number {
  const path = `/proc/${pid}/ns/${kind}`;
  return Number(NAMESPACE_LINK.exec(fileCall(`open ${path}`, () => readlinkSync(path)))?.[2]);
}

function survey(all: Processes, pid: number): SurveyedProcess {
  const thread = liveThread(pid);
  const [networkNamespace, mountNamespace] = [
    namespaceOf(thread, "net"),
    namespaceOf(thread, "mnt"),
  ];
  const files = all.files(thread);
  return {
    pid,
    thread,
    networkNamespace,
    mountNamespace,
    anonymousFiles: files.filter(({ target }) => target.startsWith("anon_inode:")),
    namespaceFiles: files.flatMap(({ fd, target }) => {
      const [, kind, inode] = NAMESPACE_LINK.exec(target) ?? [];
      if (kind) return { fd, kind: kind as "net" | "mnt", inode: Number(inode) };
      return (target === UNMOUNTED && ifPossible(() => unmountedNamespace(thread, fd))) || [];
    }),
  };
}

function unmountedNamespace(
  pid: number,
  fd: number,
): SurveyedProcess["namespaceFiles"][number] | undefined {
  const path = `/proc/${pid}/fd/${fd}`;
  const status = fileCall(path, () => statSync(path));
  if (status.dev !== fileCall(path, () => statSync(OWN_NETWORK_NAMESPACE)).dev) return undefined;
  using namespace = Fd.open(path);
  const kind = namespaceKind(namespace);
  return kind && { fd, kind, inode: status.ino };
}
