import { NETFILTER_FAMILIES, NETFILTER_HOOKS } from "../../../link/targets";
import type { DetailsOf, Presented } from "./details-view";

const ARP_HOOKS = ["input", "output"];

/** `link show` and `net show` print a netfilter link alike. */
export function presentNetfilter(link: DetailsOf<"netfilter">): Presented {
  const { family: pf, hook, priority: prio, flags } = link;
  const family = Object.entries(NETFILTER_FAMILIES).find(([, number]) => number === pf)?.[0];
  let hookName: string | undefined;
  if (family === "arp") hookName = ARP_HOOKS[hook];
  else if (family && family !== "netdev") hookName = NETFILTER_HOOKS[hook];
  const place = `${family ?? `pf: ${pf}`}${hookName ? ` ${hookName}` : `, hook ${hook},`}`;
  return {
    members: { pf, hook, prio, flags },
    text: `\n\t${place} prio ${prio}${flags ? ` flags 0x${flags.toString(16)}` : ""}`,
  };
}
