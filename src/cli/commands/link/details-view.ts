import { interfaceName } from "../../../../native-shims/libc";
import type { Host } from "../../../host/host";
import type { LinkDetails } from "../../../link/details";
import { CGROUP_ORDERS } from "../../../link/targets";
import { Program } from "../../../program/program";
import type { JsonRecord } from "../../../text/json-writer";
import { printable } from "../../../text/printable";
import { bpf_attach_type_names, bpf_prog_type_names } from "../../../uapi/bpf";
import { typeName } from "../shared/references";
import { presentNetfilter } from "./netfilter-view";
import * as probes from "./probe-view";

/** The part of a link that depends on its type: JSON members, and the text after the header. */
export interface Presented {
  readonly members: JsonRecord;
  readonly text: string;
}

export type DetailsOf<K extends LinkDetails["kind"]> = Extract<LinkDetails, { kind: K }>;

export function presentLinkDetails(it: LinkDetails, programId: number, host: Host): Presented {
  switch (it.kind) {
    case "raw_tracepoint":
      return {
        members: { tp_name: it.name, cookie: it.cookie },
        text: `\n\ttp '${printable(it.name)}'  ${probes.cookieText(it)}`,
      };
    case "tracing":
      return presentTracing(it, programId);
    case "cgroup":
      return onOneLine({ cgroup_id: it.cgroupId, ...attachType(it) });
    case "iter":
      return presentIterator(it);
    case "netns":
      return onOneLine({ netns_ino: it.inode, ...attachType(it) });
    case "xdp":
      return presentDevice(it.ifindex, {});
    case "tcx":
    case "netkit":
      return presentDevice(it.ifindex, attachType(it));
    case "sockmap":
      return onOneLine({ map_id: it.mapId, ...attachType(it) });
    case "struct_ops":
      return { members: { map_id: it.mapId }, text: `map ${it.mapId}  ` };
    case "netfilter":
      return presentNetfilter(it);
    case "kprobe_multi":
      return probes.presentKprobeMulti(it, host);
    case "uprobe_multi":
      return probes.presentUprobeMulti(it);
    case "kprobe":
      return probes.presentKprobe(it);
    case "uprobe":
      return probes.presentUprobe(it);
    case "tracepoint":
      return probes.presentTracepoint(it);
    case "perf_event":
      return probes.presentPerfEvent(it);
  }
}

function attachType(details: { attachType: number }): JsonRecord {
  return { attach_type: typeName(bpf_attach_type_names, details.attachType) };
}

function pairs(members: JsonRecord): string {
  return Object.entries(members)
    .map(([name, value]) => `${name} ${value}  `)
    .join("");
}

function onOneLine(members: JsonRecord): Presented {
  return { members, text: `\n\t${pairs(members)}` };
}

function presentDevice(ifindex: number, more: JsonRecord): Presented {
  const name = interfaceName(ifindex);
  const devname = name ?? (ifindex === 0 ? "(detached)" : "(unknown)");
  const label = name === undefined ? devname : `${printable(name)}(${ifindex})`;
  return {
    members: { devname, ifindex, ...more },
    text: `\n\t${pairs({ ifindex: label, ...more })}`,
  };
}

function presentTracing(it: DetailsOf<"tracing">, programId: number): Presented {
  using program = Program.byId(programId);
  const types = {
    prog_type: typeName(bpf_prog_type_names, program.info().type),
    ...attachType(it),
  };
  const target = { target_obj_id: it.objectId, target_btf_id: it.btfId };
  const cookie = { cookie: it.cookie };
  const lines = [
    types,
    ...(it.objectId || it.btfId ? [target] : []),
    ...(it.cookie ? [cookie] : []),
  ];
  return {
    members: { ...types, ...target, ...cookie },
    text: lines.map((line) => onOneLine(line).text).join(""),
  };
}

function presentIterator({ name, scope }: DetailsOf<"iter">): Presented {
  let members: JsonRecord = { target_name: name };
  if (scope?.over === "map") {
    members = { ...members, map_id: scope.mapId };
  } else if (scope?.over === "cgroups") {
    const order = CGROUP_ORDERS[scope.order] ?? "unknown";
    members = { ...members, cgroup_id: scope.cgroupId, order };
  } else if (scope?.tid || scope?.pid) {
    members = { ...members, ...(scope.tid ? { tid: scope.tid } : { pid: scope.pid }) };
    // bpftool ends these two with one space.
    return { members, text: pairs(members).slice(0, -1) };
  }
  return { members, text: pairs(members) };
}
