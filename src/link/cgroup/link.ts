import { TsbpfError } from "../../base/errors";
import { explained } from "../../sys/refusal";
import { BPF_F_ALLOW_MULTI, BPF_F_PREORDER } from "../../uapi/bpf";
import { EINVAL } from "../../uapi/errno";
import { type AttachContext, needsLinux } from "../attach-context";
import type { Link } from "../link";
import type { CgroupTarget } from "../targets";
import { Cgroup } from "./cgroup";
import { CGROUP_HOOKS, cgroupAttachType } from "./hooks";
import { whyNotAttached } from "./refusal";

export function linkCgroup(subject: AttachContext, target: CgroupTarget): Link {
  if (target.order) throw new TsbpfError("only an iterator takes an order");
  using cgroup = Cgroup.open(target.path);
  const { program } = subject;
  const type =
    target.attachType === undefined ? hookOf(subject) : cgroupAttachType(target.attachType);
  const flags = target.preorder ? BPF_F_PREORDER : 0;
  const request = { cgroup, type, program, flags: flags | BPF_F_ALLOW_MULTI, asLink: true };
  return explained(
    () => subject.link(type, { target_fd: cgroup.fd.number, flags }),
    (errno) =>
      (errno === EINVAL && target.preorder ? needsLinux([6, 15], "preorder") : undefined) ??
      whyNotAttached(request, errno),
  );
}

function hookOf(subject: AttachContext): number {
  const [only, ...others] = CGROUP_HOOKS.filter((it) => it.programType === subject.info.type);
  return only && others.length === 0 ? only.type : subject.attachType();
}
