import { BtfHandle, readBtfById } from "../../host/btf/handle";
import { kernelBtf, moduleBtfs } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import { Program } from "../../program/program";
import { BPF_PROG_TYPE_EXT, bpf_attach_type_names } from "../../uapi/bpf";
import { nameIn } from "../../uapi/names";
import type { LinkDetails } from "../details";
import type { Hook, HookDevice, HookOnDevice } from "./hook";

/** Whether the kernel has ended the attachment, as it does when the target goes. */
export function isDetached(it: LinkDetails | undefined): boolean {
  if (!it) return false;
  if ("ifindex" in it) return it.ifindex === 0;
  if ("mapId" in it) return it.mapId === 0;
  return it.kind === "cgroup" ? it.cgroupId === 0n : it.kind === "netns" && it.inode === 0;
}

/** The hook of a device that has this name, such as `xdp` or `netkit_peer`. */
export function hookOnDevice(name: string, device: HookDevice): HookOnDevice {
  const [kind, side] = name.split(/[_/]/);
  return (side ? { kind, side, device } : { kind: "xdp", device }) as HookOnDevice;
}

/** A kprobe that was set by address has no symbol. */
export function kprobeHook(type: string, symbol: string, offset: bigint, address: bigint): Hook {
  return { kind: "kernel", type, symbol, offset: symbol ? offset : address };
}

/**
 * What a link itself tells. Of a device or a cgroup that is only a number, which `locateLinks`
 * completes. Undefined for a detached link and for that of a struct_ops map.
 */
export function hookOfLink(it: LinkDetails, programId: number, host: Host): Hook | undefined {
  if (isDetached(it)) return undefined;
  const probe = "onReturn" in it && it.onReturn ? it.kind.replace("probe", "retprobe") : it.kind;
  const type = "attachType" in it ? nameIn(bpf_attach_type_names, it.attachType) : probe;
  switch (it.kind) {
    case "cgroup":
      return { kind: "cgroup", type, id: it.cgroupId };
    case "xdp":
    case "tcx":
    case "netkit":
      return hookOnDevice(type, { netns: 0, ifindex: it.ifindex, name: "" });
    case "netns":
      return { kind: "netns", type, netns: it.inode };
    case "raw_tracepoint":
    case "tracepoint":
    case "iter":
      return { kind: "kernel", type, symbol: it.name };
    case "tracing":
      return tracingHook(type, it, programId, host);
    case "sockmap":
      return { kind: "map", type, mapId: it.mapId };
    case "struct_ops":
      return undefined;
    case "netfilter":
      return { kind: "netfilter", family: it.family, number: it.hook, priority: it.priority };
    case "kprobe":
      return kprobeHook(type, it.symbol, BigInt(it.offset), it.address);
    case "uprobe":
      return { kind: "file", type, path: it.path, offset: it.offset };
    case "uprobe_multi":
      return { kind: "file", type, path: it.path };
    case "tracing_multi":
    case "kprobe_multi": {
      const [only] = it.kind === "kprobe_multi" && it.sites.length === 1 ? it.sites : [];
      const symbol = only && host.get(kernelSymbolsIfAny).symbolAt(only.address)?.name;
      if (symbol) return { kind: "kernel", type, symbol };
      return { kind: "kernel", type, symbol: "", functions: it.sites.length };
    }
    case "perf_event":
      return { kind: "event", type: it.type, config: it.config };
  }
}

function tracingHook(
  attachName: string,
  { objectId, btfId }: Extract<LinkDetails, { kind: "tracing" }>,
  programId: number,
  host: Host,
): Hook {
  using program = Program.byId(programId);
  const info = program.info();
  const type =
    info.type === BPF_PROG_TYPE_EXT ? "freplace" : attachName.replace(/^trace_|_mac$/g, "");
  if (objectId === 0) return { kind: "kernel", type, symbol: "" };
  // The link's object is the kernel's BTF or a module's if the program names it, and else a program.
  if (info.attach_btf_obj_id === objectId) {
    using handle = BtfHandle.byId(objectId);
    const isModule = handle.info().name !== "vmlinux";
    const module = isModule ? host.get(moduleBtfs).find(({ id }) => id === objectId) : undefined;
    const btf = isModule ? module?.btf : host.get(kernelBtf);
    return { kind: "kernel", type, symbol: btf?.type(btfId).name ?? "" };
  }
  using parent = Program.byId(objectId);
  const symbol = readBtfById(parent.info().btf_id).type(btfId).name;
  return { kind: "program", type, programId: objectId, symbol };
}
