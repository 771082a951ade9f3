import { constants } from "node:fs";
import { Fd } from "../../sys/fd";
import { BPF_FLOW_DISSECTOR, BPF_SK_LOOKUP } from "../../uapi/bpf";
import { E2BIG, EEXIST, EINVAL } from "../../uapi/errno";
import type { AttachContext } from "../attach-context";
import type { Link } from "../link";
import type { NetnsTarget } from "../targets";

export function linkNetns(
  subject: AttachContext,
  { path = "/proc/self/ns/net" }: NetnsTarget,
): Link {
  using namespace = Fd.open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const isLookup = subject.type === "sk_lookup";
  return subject.link(
    isLookup ? BPF_SK_LOOKUP : BPF_FLOW_DISSECTOR,
    { target_fd: namespace.number },
    {
      [EINVAL]: `${path} is not a network namespace`,
      [E2BIG]: isLookup
        ? "the namespace has 64 sk_lookup programs, which is the kernel's limit"
        : "the namespace already has a flow dissector",
      [EEXIST]:
        "the namespace has a flow dissector without a link, or the initial namespace and another would both have one",
    },
  );
}
