import { cString } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";
import type { Fd } from "../../sys/fd";
import { enablePerfEvent, openPerfEvent } from "../../sys/perf-event";
import { missingCapabilityReason, type Reasons, withReasons } from "../../sys/refusal";
import { Resources } from "../../sys/resources";
import { BPF_PERF_EVENT } from "../../uapi/bpf";
import { E2BIG, EACCES, EINVAL, EPERM, ESRCH } from "../../uapi/errno";
import { type AttachContext, needsLinux } from "../attach-context";
import type { Link } from "../link";

export interface Probe {
  /** A kernel function, or the path of a file. */
  readonly name: string;
  readonly offset?: number | undefined;
  readonly onReturn?: boolean | undefined;
  readonly pid?: number | undefined;
  readonly semaphoreOffset?: number | undefined;
}

const RETURN_BIT = 1n;
const SEMAPHORE_SHIFT = 32n;

/** The link keeps the event open, so the caller may close it afterwards. */
export function linkPerfEvent(
  subject: AttachContext,
  eventFd: number,
  cookie: bigint | undefined,
  reasons: Reasons = {},
): Link {
  using made = new Resources();
  const link = made.add(
    subject.link(
      BPF_PERF_EVENT,
      { target_fd: eventFd, "perf_event.bpf_cookie": cookie },
      {
        [E2BIG]: "the event has 64 programs, which is the kernel's limit",
        [EINVAL]:
          needsLinux([5, 15], "links to perf events") ??
          "the program does not suit this event; a sleepable one can only be a uprobe",
        ...reasons,
      },
    ),
  );
  enablePerfEvent(eventFd);
  made.move();
  return link;
}

/** A probe that belongs to its fd. It has no entry in tracefs, so none can be left behind. */
export function openProbe(source: "kprobe" | "uprobe", probe: Probe, reasons: Reasons): Fd {
  const { name, offset, onReturn, pid, semaphoreOffset = 0 } = probe;
  const type = readTextIfPossible(`/sys/bus/event_source/devices/${source}/type`);
  if (type === undefined) {
    throw new TsbpfError(`this kernel was built without CONFIG_${source.toUpperCase()}_EVENTS`);
  }
  const config = (onReturn ? RETURN_BIT : 0n) | (BigInt(semaphoreOffset) << SEMAPHORE_SHIFT);
  const attributes = { type: Number(type), config, config1: cString(name), config2: offset };
  const privilege = (): string | undefined =>
    missingCapabilityReason(source === "uprobe" ? "CAP_SYS_ADMIN" : "CAP_PERFMON");
  return withReasons(
    { [EACCES]: privilege, [EPERM]: privilege, [ESRCH]: `there is no process ${pid}`, ...reasons },
    // The event must name a process or a CPU, but its program runs on every CPU.
    () => openPerfEvent(attributes, pid ? { pid } : { cpu: 0 }),
  );
}
