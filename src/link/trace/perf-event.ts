import { existsSync } from "node:fs";
import { rawSyscall } from "../../../native-shims/libc";
import { cString } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";
import { rawBpf } from "../../sys/bpf";
import { Fd } from "../../sys/fd";
import { enablePerfEvent, openPerfEvent } from "../../sys/perf-event";
import { missingCapabilityReason, type Reasons, withReasons } from "../../sys/refusal";
import { Resources } from "../../sys/resources";
import { encodeStruct } from "../../sys/struct";
import { syscall } from "../../sys/syscall";
import { BPF_LINK_CREATE, BPF_PERF_EVENT } from "../../uapi/bpf";
import { link_create_attr } from "../../uapi/bpf-attr";
import { E2BIG, EACCES, EINVAL, EPERM, ESRCH } from "../../uapi/errno";
import { PERF_EVENT_IOC_DISABLE, PERF_EVENT_IOC_SET_BPF } from "../../uapi/perf-event";
import { type AttachContext, needsLinux } from "../attach-context";
import type { Link } from "../link";

export interface Probe {
  /** A kernel function, or the path of a file. */
  readonly name: string;
  readonly offset?: number | undefined;
  readonly onReturn?: boolean | undefined;
  readonly cookie?: bigint | undefined;
  readonly pid?: number | undefined;
  readonly semaphoreOffset?: number | undefined;
}

const RETURN_BIT = 1n;
const SEMAPHORE_SHIFT = 32n;

/** A link, or what stands in for one on a kernel before 5.15: the event itself, held open. */
export type Attached = Link | Disposable;

/** The result keeps the event open, so the caller may close it afterwards. */
export function linkPerfEvent(
  subject: AttachContext,
  eventFd: number,
  cookie: bigint | undefined,
  reasons: Reasons = {},
): Attached {
  const all = {
    [E2BIG]: "the event has 64 programs, which is the kernel's limit",
    [EINVAL]: "the program does not suit this event, or is sleepable where that is not allowed",
    ...reasons,
  };
  if (!hasPerfLinks(subject)) return attachByIoctl(subject, eventFd, cookie, all);
  using made = new Resources();
  const link = made.add(
    subject.link(BPF_PERF_EVENT, { target_fd: eventFd, "perf_event.bpf_cookie": cookie }, all),
  );
  enablePerfEvent(eventFd);
  made.move();
  return link;
}

/** A kernel that has them gets as far as finding that there is no event. They came together with cookies. */
export function hasPerfLinks({ program }: AttachContext): boolean {
  const request = { prog_fd: program.fd.number, attach_type: BPF_PERF_EVENT, target_fd: -1 };
  if (rawBpf(BPF_LINK_CREATE, encodeStruct(link_create_attr, request)) !== -EINVAL) return true;
  // A program that was loaded for another kind of link gets the same answer.
  return needsLinux([5, 15], "") === undefined;
}

function attachByIoctl(
  { program }: AttachContext,
  eventFd: number,
  cookie: bigint | undefined,
  reasons: Reasons,
): Disposable {
  if (cookie) throw new TsbpfError("cookies need links to perf events, which came with Linux 5.15");
  using made = new Resources();
  const event = made.add(Fd.copyOf(eventFd));
  withReasons(reasons, () =>
    syscall("ioctl", event.number, PERF_EVENT_IOC_SET_BPF, program.fd.number),
  );
  enablePerfEvent(event.number);
  // The caller may hold the event too, and the program stays on it until the last fd is closed.
  made.defer(() => rawSyscall("ioctl", event.number, PERF_EVENT_IOC_DISABLE));
  return made.move();
}

/** Attaches to a new probe. It belongs to its fd, and has no entry in tracefs. */
export function linkProbe(
  subject: AttachContext,
  source: "kprobe" | "uprobe",
  probe: Probe,
  reasons: Reasons,
): Attached {
  const { name, offset, onReturn, pid, cookie, semaphoreOffset = 0 } = probe;
  const directory = `/sys/bus/event_source/devices/${source}`;
  if (semaphoreOffset && !existsSync(`${directory}/format/ref_ctr_offset`)) {
    throw new TsbpfError(
      "the probe has a semaphore, which the kernel counts only from Linux 4.20 on",
    );
  }
  const privilege = (): string | undefined =>
    missingCapabilityReason(source === "uprobe" ? "CAP_SYS_ADMIN" : "CAP_PERFMON");
  const all = {
    [EACCES]: privilege,
    [EPERM]: privilege,
    [ESRCH]: `there is no process ${pid}`,
    ...reasons,
  };
  const type = readTextIfPossible(`${directory}/type`);
  if (type === undefined)
    throw new TsbpfError(
      `${directory} is missing: sysfs is not mounted, or this kernel was built without CONFIG_${source.toUpperCase()}_EVENTS`,
    );
  const config = (onReturn ? RETURN_BIT : 0n) | (BigInt(semaphoreOffset) << SEMAPHORE_SHIFT);
  const attributes = { type: Number(type), config, config1: cString(name), config2: offset };
  // The event must name a process or a CPU, but its program runs on every CPU.
  using event = withReasons(all, () => openPerfEvent(attributes, pid ? { pid } : { cpu: 0 }));
  return linkPerfEvent(subject, event.number, cookie);
}
