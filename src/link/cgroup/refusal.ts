import { ifPossible } from "../../base/errors";
import { Program } from "../../program/program";
import type { QueriedProgram } from "../../sys/attachments";
import { missingCapabilityReason } from "../../sys/refusal";
import {
  BPF_F_ALLOW_MULTI,
  BPF_F_ALLOW_OVERRIDE,
  BPF_F_PREORDER,
  BPF_LSM_CGROUP,
  bpf_attach_type_names,
} from "../../uapi/bpf";
import { E2BIG, EBADF, EINVAL, ENOENT, EPERM } from "../../uapi/errno";
import { programLabel, wrongProgramType } from "../refusal";
import { Cgroup } from "./cgroup";
import { CGROUP_HOOKS, cgroupHook } from "./hooks";

const MAX_PROGRAMS = 64;
const MODE = BPF_F_ALLOW_MULTI | BPF_F_ALLOW_OVERRIDE;

export interface CgroupRequest {
  readonly cgroup: Cgroup;
  readonly type: number;
  readonly program: Program;
  /** The `BPF_F_*` flags. A link always attaches with BPF_F_ALLOW_MULTI. */
  readonly flags: number;
  readonly replaced?: Program | undefined;
  /** Links may hold the same program twice. */
  readonly asLink?: boolean;
}

/** Why the kernel answered a request to attach with `errno`, as far as that can be found out. */
export function whyNotAttached(request: CgroupRequest, errno: number): string | undefined {
  const { cgroup, type, replaced } = request;
  switch (errno) {
    case EBADF:
      return notACgroup(cgroup.path);
    case EINVAL:
      return invalidRequest(request);
    case EPERM:
      return (
        missingCapabilityReason("CAP_NET_ADMIN") ??
        forbiddingAncestor(request) ??
        differingFlags(request)
      );
    case E2BIG:
      return attachmentsOnHook(cgroup, request).length >= MAX_PROGRAMS
        ? `${cgroup.path} has ${MAX_PROGRAMS} ${bpf_attach_type_names[type]} programs, which is the kernel's limit`
        : "the kernel has no room for lsm_cgroup programs on another LSM hook";
    case ENOENT:
      return replaced && whyNotDetached(cgroup, type, replaced, errno);
    default:
      return undefined;
  }
}

export function whyNotDetached(
  cgroup: Cgroup,
  type: number,
  program: Program,
  errno: number,
): string | undefined {
  if (errno === EINVAL) return wrongHook(cgroup, type, program);
  if (errno === EBADF) return notACgroup(cgroup.path);
  if (errno === EPERM) return missingCapabilityReason("CAP_NET_ADMIN");
  if (errno !== ENOENT) return undefined;
  const place = `${cgroup.path} as ${bpf_attach_type_names[type]}`;
  return holds(cgroup.attached(type), program)
    ? `${programLabel(program)} is attached to ${place} by a link, which only the link commands change`
    : `${programLabel(program)} is not attached to ${place}`;
}

export function notACgroup(path: string): string {
  return `${path} is not a directory of the cgroup v2 hierarchy`;
}

function invalidRequest(request: CgroupRequest): string | undefined {
  const { cgroup, type, program, flags, replaced, asLink } = request;
  const mismatch =
    wrongHook(cgroup, type, program) ?? (replaced && wrongHook(cgroup, type, replaced));
  if (mismatch) return mismatch;
  if ((flags & MODE) === MODE) return "multi and override exclude each other";
  if (replaced && !(flags & BPF_F_ALLOW_MULTI)) return "replace needs multi";
  // For a cgroup_skb program, the kernel reports a missing capability as EINVAL.
  const lack = missingCapabilityReason("CAP_NET_ADMIN");
  if (lack) return lack;
  const name = bpf_attach_type_names[type];
  if (!asLink && holds(cgroup.attached(type), program)) {
    return `${programLabel(program)} is already attached to ${cgroup.path} as ${name}`;
  }
  // The kernel tells neither the attach type that a program was loaded for, nor the flags it knows.
  const { type: programType } = program.info();
  const suspects = [
    flags & BPF_F_PREORDER && "this kernel does not know preorder, which came with Linux 6.15",
    CGROUP_HOOKS.some((hook) => hook.programType === programType && hook.type !== type) &&
      `${programLabel(program)} was loaded for another attach type than ${name}`,
  ].filter(Boolean);
  return suspects.join(", or ") || undefined;
}

function wrongHook(cgroup: Cgroup, type: number, program: Program): string | undefined {
  const hook = cgroupHook(type);
  if (!hook) return `${bpf_attach_type_names[type]} is not an attach type of cgroups`;
  const isKnown = ifPossible(() => cgroup.attached(type) !== undefined) ?? true;
  if (!isKnown) return `this kernel does not have ${hook.name}`;
  return wrongProgramType(program, type, hook.programType);
}

/** The nearest ancestor with a program decides. */
function forbiddingAncestor(request: CgroupRequest): string | undefined {
  for (const path of request.cgroup.lineage().slice(1)) {
    using ancestor = Cgroup.open(path);
    const [first] = attachmentsOnHook(ancestor, request);
    if (!first) continue;
    if (first.flags & MODE) return undefined;
    const holding = `the ancestor ${path} has program ${first.programId} as ${bpf_attach_type_names[request.type]}`;
    return `${holding} with neither multi nor override, which forbids programs below it`;
  }
  return undefined;
}

function differingFlags(request: CgroupRequest): string | undefined {
  const { cgroup, type, flags, asLink } = request;
  const [first] = attachmentsOnHook(cgroup, request);
  if (!first || (first.flags & MODE) === (flags & MODE)) return undefined;
  const holding = `${cgroup.path} has program ${first.programId} as ${bpf_attach_type_names[type]}`;
  const asking = asLink ? "a link counts as multi" : `this one has ${modeText(flags)}`;
  return `the flags differ: ${holding} with ${modeText(first.flags)}, and ${asking}`;
}

/** The attachments that share the request's hook. Under lsm_cgroup, each LSM hook is its own. */
function attachmentsOnHook(cgroup: Cgroup, { type, program }: CgroupRequest): QueriedProgram[] {
  const attached = cgroup.attached(type) ?? [];
  if (type !== BPF_LSM_CGROUP) return attached;
  return attached.filter(({ programId }) => {
    using other = Program.byId(programId);
    return other.info().attach_btf_id === program.info().attach_btf_id;
  });
}

function holds(attached: readonly QueriedProgram[] | undefined, program: Program): boolean {
  const { id } = program.info();
  return attached?.some(({ programId }) => programId === id) ?? false;
}

function modeText(flags: number): string {
  if (flags & BPF_F_ALLOW_MULTI) return "multi";
  return flags & BPF_F_ALLOW_OVERRIDE ? "override" : "no flag";
}
