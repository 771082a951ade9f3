import { readFileSync } from "node:fs";
import { cString } from "../../base/bytes";
import { unlessErrno } from "../../base/errors";
import { MissingTargetError } from "../../relocate/target";
import { bpfOpen } from "../../sys/bpf";
import { openPerfEvent } from "../../sys/perf-event";
import { missingCapabilityReason, withReasons } from "../../sys/refusal";
import { fileCall } from "../../sys/syscall";
import { BPF_RAW_TRACEPOINT_OPEN } from "../../uapi/bpf";
import { raw_tracepoint_attr } from "../../uapi/bpf-attr";
import { EACCES, EEXIST, EINVAL, ENOENT, ENOTDIR } from "../../uapi/errno";
import { PERF_TYPE_TRACEPOINT } from "../../uapi/perf-event";
import { type AttachContext, needsLinux } from "../attach-context";
import { Link } from "../link";
import type { RawTracepointTarget, TracepointTarget } from "../targets";
import { type Attached, linkPerfEvent } from "./perf-event";

const ALREADY = "the program is already attached to this tracepoint";

export function linkTracepoint(subject: AttachContext, target: TracepointTarget): Attached {
  const config = tracepointId(subject.tracefs(), target);
  using event = withReasons({ [EACCES]: () => missingCapabilityReason("CAP_PERFMON") }, () =>
    openPerfEvent({ type: PERF_TYPE_TRACEPOINT, config }, { cpu: 0 }),
  );
  return linkPerfEvent(subject, event.number, target.cookie, {
    [EACCES]: "the program reads past the last field of this tracepoint",
    [EEXIST]: ALREADY,
  });
}

function tracepointId(tracefs: string, { category, name }: TracepointTarget): number {
  // A section name is someone else's text, and must not lead out of the directory.
  const isPlain = [category, name].every((part) => /^[\w-]+$/.test(part));
  const path = `${tracefs}/events/${category}/${name}/id`;
  const read = (): string => fileCall(`open ${path}`, () => readFileSync(path, "utf8"));
  const id = isPlain ? unlessErrno([ENOENT, ENOTDIR], read) : undefined;
  if (id === undefined) throw new MissingTargetError(`${tracefs}/events has no such tracepoint`);
  return Number(id);
}

export function linkRawTracepoint(
  subject: AttachContext,
  { name, cookie }: RawTracepointTarget,
): Link {
  const attributes = { name: cString(name), prog_fd: subject.program.fd.number, cookie };
  return withReasons(
    {
      [ENOENT]: "the kernel has no raw tracepoint of this name, which is given without a category",
      [EEXIST]: ALREADY,
      [EINVAL]:
        (cookie ? needsLinux([6, 10], "cookies for raw tracepoints") : undefined) ??
        "the program reads or writes more than this tracepoint passes",
    },
    () => new Link(bpfOpen(BPF_RAW_TRACEPOINT_OPEN, raw_tracepoint_attr, attributes)),
  );
}
