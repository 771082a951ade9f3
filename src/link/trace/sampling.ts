import { readdirSync } from "node:fs";
import { ifPossible, TsbpfError, unlessErrno } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";
import { onlineCpus } from "../../host/kernel/cpus";
import { METRICS } from "../../program/profile-metrics";
import { openPerfEvent, type PerfEventScope } from "../../sys/perf-event";
import { missingCapabilityReason, type Reasons, withReasons } from "../../sys/refusal";
import type { Resources } from "../../sys/resources";
import { fileCall } from "../../sys/syscall";
import { EACCES, EINVAL, ENOENT, EOPNOTSUPP, EPERM, ESRCH } from "../../uapi/errno";
import type { AttachContext } from "../attach-context";
import type { SamplingTarget } from "../targets";
import { type Attached, linkPerfEvent } from "./perf-event";

/** An event for each CPU, or with a pid for each of its threads. Each joins `owner` as it is made. */
export function linkSampling(
  subject: AttachContext,
  { event, frequency, pid, cookie }: SamplingTarget,
  owner: Resources,
): Attached[] {
  const { type, config } = METRICS[event];
  const attributes = {
    type,
    config,
    freq: 1,
    sample_freq: frequency,
    disabled: 1,
    inherit: pid ? 1 : 0,
  };
  const noCounter = `this machine cannot sample ${event}; cpu_clock works everywhere`;
  const privilege = (): string | undefined => missingCapabilityReason("CAP_PERFMON");
  const reasons: Reasons = {
    [ENOENT]: noCounter,
    [EOPNOTSUPP]: noCounter,
    [EACCES]: privilege,
    [EPERM]: privilege,
    [EINVAL]: () => {
      const most = Number(readTextIfPossible("/proc/sys/kernel/perf_event_max_sample_rate"));
      return frequency > most
        ? `kernel.perf_event_max_sample_rate allows ${most} samples a second`
        : undefined;
    },
  };
  const scopes: PerfEventScope[] = pid
    ? threadsOf(pid).map((tid) => ({ pid: tid }))
    : onlineCpus().map((cpu) => ({ cpu }));
  const attached = scopes.flatMap((scope) => {
    // A thread may have ended since it was listed.
    using opened = unlessErrno([ESRCH], () =>
      withReasons(reasons, () => openPerfEvent(attributes, scope)),
    );
    return opened ? [owner.add(linkPerfEvent(subject, opened.number, cookie))] : [];
  });
  if (attached.length === 0) throw new TsbpfError(`there is no process ${pid}`);
  return attached;
}

function threadsOf(pid: number): number[] {
  const path = `/proc/${pid}/task`;
  return ifPossible(() => fileCall(path, () => readdirSync(path)))?.map(Number) ?? [pid];
}
