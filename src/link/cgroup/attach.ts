import type { Program } from "../../program/program";
import { attachProgram, detachProgram } from "../../sys/attachments";
import { explained } from "../../sys/refusal";
import { systemError } from "../../sys/syscall";
import {
  BPF_F_ALLOW_MULTI,
  BPF_F_ALLOW_OVERRIDE,
  BPF_F_PREORDER,
  BPF_F_REPLACE,
} from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import type { Cgroup } from "./cgroup";
import { cgroupAttachType } from "./hooks";
import { whyNotAttached, whyNotDetached } from "./refusal";

export interface CgroupAttachOptions {
  /** Runs beside other programs, of this cgroup and of its descendants. */
  readonly multi?: boolean | undefined;
  /** Yields to a descendant's program. */
  readonly override?: boolean | undefined;
  /** Runs before the programs of descendants, not after them. */
  readonly preorder?: boolean | undefined;
  /** Takes the place of this `multi` program, atomically. */
  readonly replace?: Program | undefined;
}

/**
 * Attaches without a link: the program stays until it is detached or the cgroup is removed.
 * `attachType` is a name such as `cgroup_inet_egress`.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @throws FormatError for an unknown attach type.
 * @kernel Linux 4.10; 4.15 for `multi`, 5.6 for `replace`, 6.15 for `preorder`
 */
export function attachToCgroup(
  program: Program,
  cgroup: Cgroup,
  attachType: string,
  { multi, override, preorder, replace }: CgroupAttachOptions = {},
): void {
  const type = cgroupAttachType(attachType);
  const flags =
    (multi ? BPF_F_ALLOW_MULTI : 0) |
    (override ? BPF_F_ALLOW_OVERRIDE : 0) |
    (preorder ? BPF_F_PREORDER : 0) |
    (replace ? BPF_F_REPLACE : 0);
  explained(
    () => attachProgram(cgroup.hook(type), program.fd, flags, replace?.fd),
    (errno) => whyNotAttached({ cgroup, type, program, flags, replaced: replace }, errno),
  );
}

/**
 * Detaches a program that has no link, and gives its id.
 * @throws SystemError if the kernel refuses, or the program is not attached there, with an `explanation` where the reason can be found.
 * @throws FormatError for an unknown attach type.
 * @kernel Linux 4.15
 */
export function detachFromCgroup(program: Program, cgroup: Cgroup, attachType: string): number {
  const type = cgroupAttachType(attachType);
  const { id } = program.info();
  explained(
    () => {
      // Without multi, the kernel would remove the hook's one program, whichever is named.
      if (!mayDetach(cgroup, type, id)) throw systemError("BPF_PROG_DETACH", ENOENT);
      detachProgram(cgroup.hook(type), program.fd);
    },
    (errno) => whyNotDetached(cgroup, type, program, errno),
  );
  return id;
}

/** A hook that this kernel does not have is left for it to refuse. */
function mayDetach(cgroup: Cgroup, type: number, id: number): boolean {
  return cgroup.attached(type)?.some(({ programId }) => programId === id) ?? true;
}
