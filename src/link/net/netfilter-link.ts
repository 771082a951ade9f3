import { BPF_F_NETFILTER_IP_DEFRAG, BPF_NETFILTER } from "../../uapi/bpf";
import { EBUSY, EOPNOTSUPP, ERANGE } from "../../uapi/errno";
import type { AttachContext } from "../attach-context";
import type { Link } from "../link";
import { NETFILTER_FAMILIES, NETFILTER_HOOKS, type NetfilterTarget } from "../targets";

export function linkNetfilter(subject: AttachContext, target: NetfilterTarget): Link {
  const { family, hook, priority, defragment } = target;
  return subject.link(
    BPF_NETFILTER,
    {
      "netfilter.pf": NETFILTER_FAMILIES[family],
      "netfilter.hooknum": NETFILTER_HOOKS.indexOf(hook),
      "netfilter.priority": priority,
      "netfilter.flags": defragment ? BPF_F_NETFILTER_IP_DEFRAG : 0,
    },
    {
      [EBUSY]: `the hook already has something at priority ${priority}`,
      [ERANGE]:
        "the lowest and the highest priority are reserved, and defrag needs a priority above -400",
      [EOPNOTSUPP]: defragment ? `this kernel cannot defragment ${family}` : undefined,
    },
  );
}
