import { TsbpfError } from "../errors";
import { Cgroup } from "../handles/cgroup";
import type { Link } from "../handles/link";
import { BPF_F_ALLOW_MULTI, BPF_F_PREORDER } from "../uapi/bpf";
import { EINVAL } from "../uapi/errno";
import { type Attachable, needsLinux } from "./attachable";
import { CGROUP_HOOKS } from "./cgroup-hooks";
import { whyNotAttached } from "./cgroup-refusal";
import { explained } from "./refusal";
import type { CgroupTarget } from "./targets";

export function linkCgroup(subject: Attachable, target: CgroupTarget): Link {
  if (target.order) throw new TsbpfError("only an iterator takes an order");
  using cgroup = Cgroup.open(target.path);
  const { program } = subject;
  const type = target.attachType ?? hookOf(subject);
  const flags = target.preorder ? BPF_F_PREORDER : 0;
  const request = { cgroup, type, program, flags: flags | BPF_F_ALLOW_MULTI, asLink: true };
  return explained(
    () => subject.link(type, { target_fd: cgroup.fd.number, flags }),
    (errno) =>
      (errno === EINVAL && target.preorder ? needsLinux([6, 15], "preorder") : undefined) ??
      whyNotAttached(request, errno),
  );
}

function hookOf(subject: Attachable): number {
  const [only, ...others] = CGROUP_HOOKS.filter((it) => it.programType === subject.info.type);
  return only && others.length === 0 ? only.type : subject.attachType();
}
