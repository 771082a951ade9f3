import { hasErrno, TsbpfError } from "../../base/errors";
import { readBtfById } from "../../host/btf/handle";
import { isTracingMulti } from "../../spec/sections";
import { bpfOpen } from "../../sys/bpf";
import { type Reasons, withReasons } from "../../sys/refusal";
import { BPF_LSM_CGROUP, BPF_RAW_TRACEPOINT_OPEN, BPF_TRACE_ITER } from "../../uapi/bpf";
import { raw_tracepoint_attr } from "../../uapi/bpf-attr";
import { E2BIG, EBUSY, EINVAL, ENOENT } from "../../uapi/errno";
import { type AttachContext, needsLinux } from "../attach-context";
import { Link } from "../link";
import type { DeclaredTarget, FunctionTarget } from "../targets";
import { linkIterator } from "./iterator";

/** The kernel ignores the attach type of an extension. */
const EXTENSION = 0;

const REASONS: Reasons = {
  [EBUSY]:
    "the program is attached there already, or the function is replaced by an extension or cannot be while it is traced",
  [E2BIG]: "the function has as many programs as a trampoline can hold",
};

/** Attaches to the function, LSM hook, tracepoint or iterator that the program was loaded for. */
export function linkDeclared(subject: AttachContext, { cookie }: DeclaredTarget): Link {
  const isExtension = subject.type === "ext";
  const type = isExtension ? EXTENSION : subject.attachType();
  if (type === BPF_LSM_CGROUP) throw new TsbpfError("an lsm_cgroup program needs a cgroup");
  if (type === BPF_TRACE_ITER) {
    if (cookie) throw new TsbpfError("an iterator takes no cookie");
    return linkIterator(subject);
  }
  if (isTracingMulti(type)) throw new TsbpfError("the program needs the functions to attach to");
  const usedUp = "a program forgets its target program once it has been attached to it";
  const oldCookie = cookie ? needsLinux([5, 19], "cookies for these programs") : undefined;
  const reasons = {
    ...REASONS,
    [EINVAL]: oldCookie ?? (isExtension ? `${usedUp}; name it again` : usedUp),
    [ENOENT]: usedUp,
  };
  try {
    return subject.link(type, { "tracing.cookie": cookie }, reasons);
  } catch (error) {
    if (cookie || !hasErrno(error, EINVAL)) throw error;
    // Before Linux 5.19, only this command makes such a link.
    const request = { prog_fd: subject.program.fd.number };
    return withReasons(
      reasons,
      () => new Link(bpfOpen(BPF_RAW_TRACEPOINT_OPEN, raw_tracepoint_attr, request)),
    );
  }
}

/** Makes an extension replace a function that has the same signature as the one it was loaded for. */
export function linkFunction(
  subject: AttachContext,
  { program, name, cookie }: FunctionTarget,
): Link {
  const { btf_id } = program.info();
  if (btf_id === 0) throw new TsbpfError("that program was loaded without BTF");
  const id = readBtfById(btf_id).find(name, "func");
  if (id === undefined) throw new TsbpfError("that program has no such function");
  return subject.link(
    EXTENSION,
    { target_fd: program.fd.number, "tracing.target_btf_id": id, "tracing.cookie": cookie },
    {
      ...REASONS,
      [EINVAL]: `${name} must be a global function that the program calls, with the signature of the extension`,
    },
  );
}
