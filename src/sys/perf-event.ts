import { PERF_EVENT_IOC_ENABLE, PERF_FLAG_FD_CLOEXEC, perf_event_attr } from "../uapi/perf-event";
import { Fd } from "./fd";
import { encodeStruct, type StructInput } from "./struct";
import { syscall } from "./syscall";

export type PerfEventAttributes = StructInput<typeof perf_event_attr>;

/** Where an event counts: in one process on any CPU, on one CPU in any process, or both. */
export interface PerfEventScope {
  readonly pid?: number | undefined;
  readonly cpu?: number | undefined;
}

const ANY = -1;
const NO_GROUP = -1;

export function openPerfEvent(attributes: PerfEventAttributes, scope: PerfEventScope): Fd {
  const attr = encodeStruct(perf_event_attr, { ...attributes, size: perf_event_attr.size });
  const { pid = ANY, cpu = ANY } = scope;
  return new Fd(syscall("perf_event_open", attr, pid, cpu, NO_GROUP, PERF_FLAG_FD_CLOEXEC));
}

export function enablePerfEvent(eventFd: number): void {
  syscall("ioctl", eventFd, PERF_EVENT_IOC_ENABLE);
}
