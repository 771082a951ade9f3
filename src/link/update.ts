import { Program } from "../program/program";
import type { Fd } from "../sys/fd";
import type { Reasons } from "../sys/refusal";
import { bpf_link_type_names, bpf_prog_type_names } from "../uapi/bpf";
import { EEXIST, EINVAL, ENOLINK, EPERM } from "../uapi/errno";
import { queryLink } from "./details";
import { programLabel } from "./refusal";

export const UPDATABLE = ["cgroup", "iter", "netns", "xdp", "tcx", "netkit", "sockmap"];

/** Why the kernel may refuse to swap the program of a link. */
export function updateRefusals(link: Fd, replacement: Program, expected?: Program): Reasons {
  const unexpected = (): string | undefined => {
    if (!expected) return undefined;
    using current = Program.byId(queryLink(link)("prog_id"));
    if (current.info().id === expected.info().id) return undefined;
    return `the link holds ${programLabel(current)}, not ${programLabel(expected)}`;
  };
  const unsuitable = (): string => {
    const field = queryLink(link);
    const kind = bpf_link_type_names[field("type")] ?? "";
    if (kind === "struct_ops") return "a struct_ops link holds a map, not a program";
    if (!UPDATABLE.includes(kind)) return `the kernel cannot update ${kind} links`;
    using current = Program.byId(field("prog_id"));
    const [wanted, given] = [current, replacement].map((it) => bpf_prog_type_names[it.info().type]);
    return wanted === given
      ? `${programLabel(replacement)} was loaded for another hook than the link's`
      : `the link takes a program of type ${wanted}, and ${programLabel(replacement)} has type ${given}`;
  };
  return {
    [EPERM]: unexpected,
    [EINVAL]: unsuitable,
    [ENOLINK]: "the link is detached",
    [EEXIST]: () => `${programLabel(replacement)} is already attached to the link's hook`,
  };
}
