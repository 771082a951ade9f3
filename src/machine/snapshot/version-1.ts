// Version 1 had each hook in words, the kernel's short names of maps, and on kernels that do not
// measure maps a memory that was none.

import * as v from "valibot";
import { listOf, members, type Schema, shape } from "../../base/stored-json";
import type { ProcessDescription } from "../../host/process/workload";
import type { LinkDescription } from "../../link/describe";
import type { Hook } from "../../link/hook/hook";
import { hookOnDevice } from "../../link/hook/of-link";
import type { HookName } from "../../link/hook/wording";
import type { TcFilterAddress } from "../../link/net/tc";
import type { XdpMode } from "../../link/net/xdp";
import { estimateMapMemory, measuredMapMemory } from "../../map/memory";
import type { Machine, MachineAttachment, MachineLink } from "../model";
import { releaseMeasures } from "../read/memory";
import {
  bigs,
  byKind,
  counts,
  filterForm,
  flags,
  machineForm,
  processForm,
  texts,
  words,
} from "./forms";
import type { SnapshotListings } from "./records";

type OnDevice = { netns: number; ifindex: number; device: string };

type Site =
  | ({ kind: "xdp"; mode: XdpMode } & OnDevice)
  | ({ kind: "tcx" | "netkit" } & OnDevice)
  | ({ kind: "tc"; filter: TcFilterAddress; directAction?: boolean } & OnDevice)
  | { kind: "flow_dissector"; netns: number }
  | { kind: "cgroup"; path: string; cgroupId: bigint }
  | { kind: "perf"; process: ProcessDescription };

type OldAttachment = { programId: number; linkId?: number; hook: HookName; site: Site };
type OldLink = Omit<MachineLink, "hook"> & {
  hook?: HookName;
  parent?: { kind: "map" | "program"; id: number };
};

export type MachineOfVersion1 = Omit<Machine, "links" | "attachments" | "devices"> & {
  readonly links: readonly OldLink[];
  readonly attachments: readonly OldAttachment[];
};

const SMALLEST_PAGE = 4096;

export function machineFormOfVersion1(): Schema {
  const hook = shape(texts("type target"));
  const device = [counts("netns ifindex"), texts("device")];
  const site = byKind({
    xdp: [...device, words("mode")],
    tcx: device,
    netkit: device,
    tc: [...device, flags("directAction?"), { filter: filterForm() }],
    flow_dissector: [counts("netns")],
    cgroup: [texts("path"), bigs("cgroupId")],
    perf: [{ process: processForm() }],
  });
  return machineForm({
    links: listOf(
      counts("id programId structOpsMapId? iteratedMapId?"),
      words("type"),
      flags("detached"),
      {
        ...members(hook, "hook?"),
        parent: v.optional(shape(counts("id"), { kind: v.picklist(["map", "program"]) })),
      },
    ),
    attachments: listOf(counts("programId linkId?"), { hook, site }),
    devices: v.optional(v.never()),
  });
}

export function fromVersion1(
  old: MachineOfVersion1,
  listings: SnapshotListings | undefined,
): Machine {
  const attachments = old.attachments.map(attachmentOf);
  const paired = new Map(attachments.map(({ linkId, hook }) => [linkId, hook]));
  const described = new Map(listings?.links.map((it) => [it.id, it]));
  const links = old.links.map(({ hook, parent, ...link }) => {
    const found = link.type === "perf_event" ? undefined : paired.get(link.id);
    return { ...link, hook: hook && (found ?? linkHook(hook, parent, described.get(link.id))) };
  });
  const names = new Map(
    listings?.mapNames.map(({ id, names }) => [id, names.length === 1 && names[0]]),
  );
  const maps = old.maps.map((map) => ({
    ...map,
    name: names.get(map.id) || map.name,
    ...(releaseMeasures(old.kernel)
      ? map.memory !== undefined && measuredMapMemory(map.type, map.memory)
      : estimateMapMemory(map, { cpus: undefined, pageSize: SMALLEST_PAGE })),
  }));
  return { ...old, attachments, links, maps, devices: [] };
}

function attachmentOf({ programId, linkId, hook: name, site }: OldAttachment): MachineAttachment {
  const on = (hook: Hook): MachineAttachment => ({ programId, linkId, hook });
  const { type, target } = name;
  if (site.kind === "perf")
    return { ...on({ kind: "kernel", type, symbol: target }), process: site.process };
  if (site.kind === "flow_dissector") return on({ kind: "netns", type, netns: site.netns });
  if (site.kind === "cgroup") return on({ kind: "cgroup", type, id: site.cgroupId, path: target });
  const device = { netns: site.netns, ifindex: site.ifindex, name: site.device };
  if (site.kind === "xdp") return on({ kind: "xdp", device, mode: site.mode });
  if (site.kind !== "tc") return on(hookOnDevice(`${site.kind}_${type.split("_")[1]}`, device));
  const [, parent = "", action] = type.split(" ");
  const { filter, directAction } = site;
  return on({ kind: "tc", device, parent, filter, isAction: action !== undefined, directAction });
}

/** The words of a probe's place stand for its symbol, since they are spelt and compared as a whole. */
function linkHook(
  { type, target }: HookName,
  parent: OldLink["parent"],
  listed?: LinkDescription,
): Hook {
  if (parent?.kind === "map") return { kind: "map", type, mapId: parent.id };
  if (parent) return { kind: "program", type, programId: parent.id, symbol: target };
  const [, kind, digits = "0"] = /^(device|netns|cgroup) (\d{1,20})\b/.exec(target) ?? [];
  if (kind === "device") return hookOnDevice(type, { netns: 0, ifindex: Number(digits), name: "" });
  if (kind === "netns") return { kind, type, netns: Number(digits) };
  if (kind === "cgroup") return { kind, type, id: BigInt(digits) };
  const { pf: family, hook: number, prio: priority } = listed ?? {};
  if (family === undefined || number === undefined) return { kind: "kernel", type, symbol: target };
  return { kind: "netfilter", family, number, priority };
}
