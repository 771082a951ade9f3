import { u32Bytes, u64Bytes } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import type { ElfFile } from "../../elf/file";
import { usdtSites } from "../../elf/usdt";
import { lockFile } from "../../host/bpffs/directory-lock";
import { findExecutable, mappedCode, readExecutable } from "../../host/process/executables";
import { BpfMap } from "../../map/map";
import { lookupElement, updateElement } from "../../sys/map-elements";
import { Resources } from "../../sys/resources";
import { BPF_OBJ_NAME_LEN } from "../../uapi/bpf";
import { ET_DYN } from "../../uapi/elf";
import type { AttachContext } from "../attach-context";
import type { UsdtTarget } from "../targets";
import { type Attached, hasPerfLinks } from "./perf-event";
import { linkSite, linkSites, takesManySites } from "./uprobe";
import { encodeUsdtSpec, specLayout } from "./usdt-spec";

const SPEC_MAP = "__bpf_usdt_specs";
const ADDRESS_MAP = "__bpf_usdt_ip_to_spec_id";

/**
 * Attaches to every site of a probe. usdt.bpf.h finds a site's arguments through an index into the map
 * of specs: its attach cookie, or on a kernel without those, the entry for its address in a second
 * map. The kernel counts the probe's semaphore up and down.
 */
export function linkUsdt(subject: AttachContext, target: UsdtTarget): Attached[] {
  const { file, provider, name, pid, cookie = 0n } = target;
  const executable = findExecutable(file, pid);
  const { elf, start } = readExecutable(executable);
  const found = usdtSites(elf, provider, name);
  if (found.length === 0) throw new TsbpfError(`${executable.path} has no such USDT probe`);
  using specs = openMap(subject, SPEC_MAP);
  // Two processes must not take the same free slot. All fds of maps share one inode, and so this lock.
  if (specs && !lockFile(specs.fd))
    throw new TsbpfError("another process keeps the map of USDT specs locked");
  const takesMany = takesManySites(subject);
  using addresses =
    specs && !takesMany && !hasPerfLinks(subject) ? openMap(subject, ADDRESS_MAP) : undefined;
  using undo = new Resources();
  const sites = found.map((site) => {
    const offset = start + site.offset;
    const spec =
      specs &&
      encodeUsdtSpec(elf.machine, site.arguments, cookie, specLayout(specs.info().value_size));
    const specId = specs && spec ? store(specs, spec, undo) : 0;
    const semaphoreOffset = site.semaphoreOffset && start + site.semaphoreOffset;
    addresses?.update(u64Bytes([addressOf(elf, executable.path, offset, pid)]), u32Bytes(specId));
    return { offset, semaphoreOffset, cookie: addresses ? undefined : BigInt(specId) };
  });
  const placement = { path: executable.path, pid };
  const links = takesMany
    ? [linkSites(subject, placement, sites)]
    : sites.map((site) => undo.add(linkSite(subject, placement, site)));
  undo.move();
  return links;
}

/** A program that reads neither arguments nor its cookie has neither map. */
function openMap({ program, info }: AttachContext, name: string): BpfMap | undefined {
  for (const id of program.mapIds(info)) {
    using map = BpfMap.byId(id, "read");
    if (map.info().name === name.slice(0, BPF_OBJ_NAME_LEN - 1)) return BpfMap.byId(id);
  }
  return undefined;
}

/** Where a place in the file lies in memory. Only a running process tells that of a relocatable file. */
function addressOf(elf: ElfFile, path: string, offset: number, pid: number | undefined): number {
  if (elf.type === ET_DYN && !pid) {
    throw new TsbpfError(
      "before Linux 5.15, a USDT probe in a library or a position-independent program needs a pid",
    );
  }
  const regions =
    elf.type === ET_DYN
      ? mappedCode(pid as number, path)
      : elf.segments.map(({ memorySize, ...it }) => ({ ...it, size: memorySize }));
  const region = regions.find((it) => it.offset <= offset && offset < it.offset + it.size);
  if (!region) throw new TsbpfError(`process ${pid} has not mapped the code of ${path}`);
  return region.address + offset - region.offset;
}

/**
 * The map is the only record of what earlier attachments took, so an equal spec is shared and a
 * zeroed slot is free. The search runs from the end, since libbpf hands out slots from 0.
 */
function store(specs: BpfMap, spec: Buffer, undo: Resources): number {
  const { max_entries } = specs.info();
  const [present, free] = [Buffer.alloc(spec.length), Buffer.alloc(spec.length)];
  for (let id = max_entries - 1; id >= 0; id--) {
    const key = u32Bytes(id);
    lookupElement(specs.fd, key, present);
    if (present.equals(spec)) return id;
    if (!present.equals(free)) continue;
    updateElement(specs.fd, key, spec);
    undo.defer(() => updateElement(specs.fd, key, free));
    return id;
  }
  throw new TsbpfError(`all ${max_entries} USDT specs are taken; raise BPF_USDT_MAX_SPEC_CNT`);
}
