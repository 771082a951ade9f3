import { ifPossible } from "../base/errors";
import { groupBy } from "../base/records";
import { BtfHandle, readBtfById } from "../host/btf/handle";
import { kernelBtf, moduleBtfs } from "../host/btf/kernel";
import type { Host } from "../host/host";
import { kernelSymbolsIfAny } from "../host/kernel/kallsyms";
import type { LinkDetails } from "../link/details";
import { Link } from "../link/link";
import { NETFILTER_FAMILIES, NETFILTER_HOOKS } from "../link/targets";
import { Program } from "../program/program";
import { BPF_PROG_TYPE_EXT, bpf_attach_type_names, bpf_link_type_names } from "../uapi/bpf";
import { type Hook, type HookedProgram, hookedPrograms } from "./hooks";
import { nameIn } from "./identity";

/** A link, with its place in words. */
export interface PlacedLink {
  readonly id: number;
  readonly type: string;
  /** 0 for a struct_ops link, which has a map instead. */
  readonly programId: number;
  /** Undefined if the link is detached, or the kernel does not tell. */
  readonly hook: Hook | undefined;
  /** The object that the link hangs on, if its hook is in a map or in another program. */
  readonly parent?: { readonly kind: "map" | "program"; readonly id: number };
  readonly structOpsMapId?: number;
}

type Placement = Pick<PlacedLink, "hook" | "parent" | "structOpsMapId">;

export function placedLinks(host: Host): PlacedLink[] {
  return Array.from(Link.all(), (link) => {
    const { id, type, prog_id: programId } = link.info();
    const details = ifPossible(() => link.details());
    const placement = details && ifPossible(() => place(details, programId, host));
    return {
      id,
      type: nameIn(bpf_link_type_names, type),
      programId,
      hook: undefined,
      ...placement,
    };
  });
}

function place(it: LinkDetails, programId: number, host: Host): Placement | undefined {
  const at = (type: string, target: string): Placement => ({ hook: { type, target } });
  const attachType = "attachType" in it ? nameIn(bpf_attach_type_names, it.attachType) : it.kind;
  // A link does not say in which namespace its device is, so only the device can confirm the name.
  const within = (kind: string, number: number | bigint): Placement | undefined => {
    if (!number) return undefined;
    const wanted = `${kind} ${number}`;
    const candidates = host.get(hooksByProgram).get(programId);
    const found = candidates?.find(
      ({ hook, place }) => place === wanted && hook.type === attachType,
    );
    if (found) return { hook: found.hook };
    return at(attachType, kind === "device" ? `${wanted} of another namespace` : wanted);
  };
  const probeType =
    "onReturn" in it && it.onReturn ? it.kind.replace("probe", "retprobe") : it.kind;
  switch (it.kind) {
    case "cgroup":
      return within("cgroup", it.cgroupId);
    case "xdp":
    case "tcx":
    case "netkit":
      return within("device", it.ifindex);
    case "netns":
      return within("netns", it.inode);
    case "raw_tracepoint":
    case "tracepoint":
    case "iter":
      return at(it.kind, it.name);
    case "tracing":
      return placeTracing(it, programId, host);
    case "sockmap":
      if (!it.mapId) return undefined;
      return { ...at(attachType, `map ${it.mapId}`), parent: { kind: "map", id: it.mapId } };
    case "struct_ops":
      return { hook: undefined, structOpsMapId: it.mapId };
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

function hooksByProgram(host: Host): Map<number, HookedProgram[]> {
  return groupBy(host.get(hookedPrograms), ({ programId }) => programId);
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
