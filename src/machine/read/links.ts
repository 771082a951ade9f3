import { ifPossible } from "../../base/errors";
import { BtfHandle, readBtfById } from "../../host/btf/handle";
import { kernelBtf, moduleBtfs } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import type { LinkDetails } from "../../link/details";
import { Link } from "../../link/link";
import { NETFILTER_FAMILIES, NETFILTER_HOOKS } from "../../link/targets";
import { Program } from "../../program/program";
import { BPF_PROG_TYPE_EXT, bpf_attach_type_names, bpf_link_type_names } from "../../uapi/bpf";
import { nameIn } from "../identity";
import type { MachineAttachment, MachineLink } from "../model";
import { type LinkFacts, pairLinks } from "./pairing";

type Placement = Pick<MachineLink, "hook" | "parent" | "structOpsMapId" | "iteratedMapId">;

/** Every link, and the attachments with the links that hold them. */
export function readLinks(
  found: readonly MachineAttachment[],
  host: Host,
): { links: MachineLink[]; attachments: MachineAttachment[] } {
  const facts = Array.from(Link.all(), (link): LinkFacts => {
    const { id, type, prog_id: programId } = link.info();
    const details = ifPossible(() => link.details());
    return { id, type: nameIn(bpf_link_type_names, type), programId, details };
  });
  const { attachments, hooks } = pairLinks(facts, found);
  const links = facts.map(({ details, ...link }) => {
    const detached = details !== undefined && isDetached(details);
    const placement =
      details && !detached ? ifPossible(() => place(details, link.programId, host)) : undefined;
    // What a link tells of a perf event is at least as exact as what the event does.
    const isExact = link.type === "perf_event" && placement?.hook;
    const hook = (isExact ? undefined : hooks.get(link.id)) ?? placement?.hook;
    return { ...link, detached, ...placement, hook };
  });
  return { links, attachments };
}

function isDetached(it: LinkDetails): boolean {
  if ("ifindex" in it) return it.ifindex === 0;
  if ("mapId" in it) return it.mapId === 0;
  return it.kind === "cgroup" ? it.cgroupId === 0n : it.kind === "netns" && it.inode === 0;
}

/** What the link itself tells. Of a device or a cgroup, that is only a number. */
function place(it: LinkDetails, programId: number, host: Host): Placement {
  const at = (type: string, target: string): Placement => ({ hook: { type, target } });
  const attachType = "attachType" in it ? nameIn(bpf_attach_type_names, it.attachType) : it.kind;
  const probeType =
    "onReturn" in it && it.onReturn ? it.kind.replace("probe", "retprobe") : it.kind;
  switch (it.kind) {
    case "cgroup":
      return at(attachType, `cgroup ${it.cgroupId}`);
    case "xdp":
    case "tcx":
    case "netkit":
      return at(attachType, `device ${it.ifindex} of another namespace`);
    case "netns":
      return at(attachType, `netns ${it.inode}`);
    case "raw_tracepoint":
    case "tracepoint":
      return at(it.kind, it.name);
    case "iter":
      return {
        ...at(it.kind, it.name),
        iteratedMapId: it.scope?.over === "map" ? it.scope.mapId : undefined,
      };
    case "tracing":
      return placeTracing(it, programId, host);
    case "sockmap":
      return { ...at(attachType, `map ${it.mapId}`), parent: { kind: "map", id: it.mapId } };
    case "struct_ops":
      return { structOpsMapId: it.mapId };
    case "netfilter": {
      const family = Object.entries(NETFILTER_FAMILIES).find(([, number]) => number === it.family);
      return at(it.kind, `${family?.[0] ?? it.family} ${NETFILTER_HOOKS[it.hook] ?? it.hook}`);
    }
    case "kprobe":
      return at(probeType, kprobeTarget(it.symbol, it.offset, it.address));
    case "uprobe":
      return at(probeType, withOffset(it.path, it.offset));
    case "tracing_multi":
      return at(attachType, `${it.sites.length} function${it.sites.length === 1 ? "" : "s"}`);
    case "kprobe_multi": {
      const [only] = it.sites.length === 1 ? it.sites : [];
      const symbol = only && host.get(kernelSymbolsIfAny).symbolAt(only.address);
      return at(probeType, symbol?.name ?? `${it.sites.length} function${only ? "" : "s"}`);
    }
    case "uprobe_multi":
      return at(probeType, it.path);
    case "perf_event":
      return at(it.kind, `type ${it.type} config ${it.config}`);
  }
}

function placeTracing(
  { attachType, objectId, btfId }: Extract<LinkDetails, { kind: "tracing" }>,
  programId: number,
  host: Host,
): Placement {
  using program = Program.byId(programId);
  const info = program.info();
  const attachName = nameIn(bpf_attach_type_names, attachType).replace(/^trace_|_mac$/g, "");
  const type = info.type === BPF_PROG_TYPE_EXT ? "freplace" : attachName;
  if (objectId === 0) return { hook: { type, target: "" } };
  // The link's object is the kernel's BTF or a module's if the program names it, and else a program.
  if (info.attach_btf_obj_id === objectId) {
    using handle = BtfHandle.byId(objectId);
    const isModule = handle.info().name !== "vmlinux";
    const module = isModule ? host.get(moduleBtfs).find(({ id }) => id === objectId) : undefined;
    const btf = isModule ? module?.btf : host.get(kernelBtf);
    return { hook: { type, target: btf?.type(btfId).name ?? "" } };
  }
  using parent = Program.byId(objectId);
  const target = readBtfById(parent.info().btf_id).type(btfId).name;
  return { hook: { type, target }, parent: { kind: "program", id: objectId } };
}

export function kprobeTarget(symbol: string, offset: number | bigint, address: bigint): string {
  return symbol ? withOffset(symbol, offset) : `0x${address.toString(16)}`;
}

export function withOffset(name: string, offset: number | bigint): string {
  return offset ? `${name}+0x${offset.toString(16)}` : name;
}
