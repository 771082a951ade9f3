import {
  type LinkDescription,
  type LinkPlace,
  NETFILTER_FAMILIES,
  NETFILTER_HOOKS,
} from "../../../link";
import { printable } from "../../../text";
import {
  cookieText,
  kprobeMultiText,
  perfEventText,
  tracingMultiText,
  uprobeMultiText,
} from "./probe-view";

const ARP_HOOKS = ["input", "output"];

/** What `link show` prints after a link's id, type and program. */
export function placeText(it: LinkDescription): string {
  const pairs = (...names: (keyof LinkPlace)[]): string =>
    names.map((name) => (it[name] === undefined ? "" : `${name} ${it[name]}  `)).join("");
  switch (it.type) {
    case "raw_tracepoint":
      return `\n\ttp '${printable(it.tp_name ?? "")}'  ${cookieText(it)}`;
    case "tracing": {
      const target =
        it.target_obj_id || it.target_btf_id ? pairs("target_obj_id", "target_btf_id") : "";
      const lines = [pairs("prog_type", "attach_type"), target, cookieText(it)];
      return lines.map((line) => line && `\n\t${line}`).join("");
    }
    case "cgroup":
    case "netns":
    case "sockmap":
      return `\n\t${pairs("cgroup_id", "netns_ino", "map_id", "attach_type")}`;
    case "iter": {
      const text = pairs("target_name", "map_id", "cgroup_id", "order", "tid", "pid");
      // bpftool ends these two with one space.
      return it.tid || it.pid ? text.slice(0, -1) : text;
    }
    case "xdp":
    case "tcx":
    case "netkit":
      return `\n\tifindex ${deviceLabel(it)}  ${pairs("attach_type")}`;
    case "struct_ops":
      return `map ${it.map_id}  `;
    case "netfilter":
      return netfilterText(it);
    case "kprobe_multi":
      return kprobeMultiText(it);
    case "tracing_multi":
      return tracingMultiText(it);
    case "uprobe_multi":
      return uprobeMultiText(it);
    case "perf_event":
      return perfEventText(it);
    default:
      return "";
  }
}

function deviceLabel({ devname, ifindex }: LinkPlace): string {
  if (devname === undefined) return `${ifindex}`;
  return !ifindex || devname === "(unknown)" ? devname : `${printable(devname)}(${ifindex})`;
}

/** `link show` and `net show` print a netfilter link alike. */
export function netfilterText({ pf, hook = 0, prio, flags }: LinkPlace): string {
  const family = Object.entries(NETFILTER_FAMILIES).find(([, number]) => number === pf)?.[0];
  let hookName: string | undefined;
  if (family === "arp") hookName = ARP_HOOKS[hook];
  else if (family && family !== "netdev") hookName = NETFILTER_HOOKS[hook];
  const place = `${family ?? `pf: ${pf}`}${hookName ? ` ${hookName}` : `, hook ${hook},`}`;
  return `\n\t${place} prio ${prio}${flags ? ` flags 0x${flags.toString(16)}` : ""}`;
}
