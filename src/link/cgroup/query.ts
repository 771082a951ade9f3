import { ifPossible, SystemError, unlessErrno } from "../../base/errors";
import { Program } from "../../program/program";
import { fitsAttachType, preparedHookFilter } from "../../sys/attachments";
import { BPF_LINK_TYPE_CGROUP } from "../../uapi/bpf";
import { EBADF } from "../../uapi/errno";
import { Link } from "../link";
import { CGROUP_GONE, Cgroup } from "./cgroup";
import { CGROUP_HOOKS, type CgroupHook } from "./hooks";
import { notACgroup } from "./refusal";

export interface CgroupAttachment {
  readonly hook: CgroupHook;
  readonly programId: number;
  /** The `BPF_F_*` flags; 0 in a listing of effective programs. */
  readonly flags: number;
}

export interface CgroupListing {
  readonly path: string;
  /** 0 for the cgroup where the walk began. */
  readonly depth: number;
  readonly attachments: readonly CgroupAttachment[];
}

/** The kernel would not say what one cgroup holds, or would not open one of its programs. */
export class CgroupQueryError extends SystemError {
  constructor(operation: string, cause: SystemError, explanation?: string) {
    super(operation, cause.errno, cause.reason, { explanation, cause });
  }
}

/** A walk that has come this far is worth a look at every loaded program. */
const CGROUPS_OF_A_SMALL_TREE = 16;

/** The programs attached to a cgroup, or with `effective` those that run in it, hook by hook. */
export function cgroupAttachments(
  cgroup: Cgroup,
  effective = false,
  hooks: readonly CgroupHook[] = CGROUP_HOOKS,
): CgroupAttachment[] {
  const found: CgroupAttachment[] = [];
  try {
    for (const hook of hooks) {
      const attached = effective ? cgroup.effective(hook.type) : cgroup.attached(hook.type);
      for (const { programId, flags } of attached ?? []) found.push({ hook, programId, flags });
    }
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const explanation = error.errno === EBADF ? notACgroup(cgroup.path) : undefined;
    throw new CgroupQueryError(
      `can't query bpf programs attached to ${cgroup.path}`,
      error,
      explanation,
    );
  }
  return found;
}

/** Each cgroup from `root` down that has programs. */
export function* cgroupTree(root: string, effective = false): Generator<CgroupListing> {
  const kind = effective ? "effective" : "ids";
  let hooksInUse = preparedHookFilter(CGROUP_HOOKS, kind);
  let visited = 0;
  for (const { cgroup, depth } of Cgroup.walk(root)) {
    if (visited++ === CGROUPS_OF_A_SMALL_TREE) {
      hooksInUse = preparedHookFilter(ifPossible(hooksOfLoadedPrograms) ?? CGROUP_HOOKS, kind);
    }
    const hooks = hooksInUse(cgroup.fd.number);
    if (hooks.length === 0) continue;
    const attachments = unlessErrno(CGROUP_GONE, () => cgroupAttachments(cgroup, effective, hooks));
    if (attachments?.length) yield { path: cgroup.path, depth, attachments };
  }
}

/** The kernel answers for one hook at a time, and a hook that no loaded program fits is empty. */
function hooksOfLoadedPrograms(): readonly CgroupHook[] {
  const fitting = new Set<number>();
  for (const program of Program.all()) {
    const { type: ownType } = program.info();
    for (const { type, programType } of CGROUP_HOOKS) {
      if (programType !== ownType || fitting.has(type)) continue;
      if (fitsAttachType(program.fd, type)) fitting.add(type);
    }
  }
  // Updating a link can put a program on a hook that it was not loaded for.
  for (const link of Link.all()) {
    const details = link.info().type === BPF_LINK_TYPE_CGROUP ? link.details() : undefined;
    if (details?.kind === "cgroup") fitting.add(details.attachType);
  }
  return CGROUP_HOOKS.filter(({ type }) => fitting.has(type));
}
