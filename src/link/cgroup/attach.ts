import type { Program } from "../../program/program";
import { attachProgram, detachProgram } from "../../sys/attachments";
import {
  BPF_F_ALLOW_MULTI,
  BPF_F_ALLOW_OVERRIDE,
  BPF_F_PREORDER,
  BPF_F_REPLACE,
} from "../../uapi/bpf";
import { explained } from "../refusal";
import type { Cgroup } from "./cgroup";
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

/** Attaches without a link: the program stays until it is detached or the cgroup is removed. */
export function attachToCgroup(
  program: Program,
  cgroup: Cgroup,
  type: number,
  { multi, override, preorder, replace }: CgroupAttachOptions = {},
): void {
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

/** Unless the hook is `multi`, the kernel removes its one program, whichever program is named. */
export function detachFromCgroup(program: Program, cgroup: Cgroup, type: number): void {
  explained(
    () => detachProgram(cgroup.hook(type), program.fd),
    (errno) => whyNotDetached(cgroup, type, program, errno),
  );
}
