import { u32Bytes } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import { type UsdtSite, usdtSites } from "../../elf/usdt";
import { findExecutable, readExecutable } from "../../host/process/executables";
import { BpfMap } from "../../map/map";
import { lookupElement, updateElement } from "../../sys/map-elements";
import { Resources } from "../../sys/resources";
import { BPF_OBJ_NAME_LEN } from "../../uapi/bpf";
import type { AttachContext } from "../attach-context";
import type { Link } from "../link";
import type { UsdtTarget } from "../targets";
import { linkSite, linkSites, takesManySites } from "./uprobe";
import { encodeUsdtSpec, SPEC_BYTES } from "./usdt-spec";

const SPEC_MAP = "__bpf_usdt_specs".slice(0, BPF_OBJ_NAME_LEN - 1);
const FREE = Buffer.alloc(SPEC_BYTES);

/**
 * Attaches to every site of a probe. usdt.bpf.h finds a site's arguments through its attach cookie,
 * which is an index into the map of specs. The kernel counts the probe's semaphore up and down.
 */
export function linkUsdt(subject: AttachContext, target: UsdtTarget): Link[] {
  const { file, provider, name, pid, cookie = 0n } = target;
  const executable = findExecutable(file);
  const { elf, start } = readExecutable(executable);
  const found = usdtSites(elf, provider, name);
  if (found.length === 0) throw new TsbpfError(`${executable.path} has no such USDT probe`);

  using specs = openSpecMap(subject);
  using undo = new Resources();
  const specId = (site: UsdtSite): number =>
    specs ? store(specs, encodeUsdtSpec(elf.machine, site.arguments, cookie), undo) : 0;
  const sites = found.map((site) => ({
    offset: start + site.offset,
    semaphoreOffset: site.semaphoreOffset && start + site.semaphoreOffset,
    cookie: BigInt(specId(site)),
  }));
  const placement = { path: executable.path, pid };
  const links = takesManySites(subject)
    ? [linkSites(subject, placement, sites)]
    : sites.map((site) => undo.add(linkSite(subject, placement, site)));
  undo.move();
  return links;
}

/** A program that reads neither arguments nor its cookie has none. */
function openSpecMap({ program, info }: AttachContext): BpfMap | undefined {
  for (const id of program.mapIds(info)) {
    using map = BpfMap.byId(id, "read");
    const { name, value_size } = map.info();
    if (name !== SPEC_MAP) continue;
    if (value_size === SPEC_BYTES) return BpfMap.byId(id);
    throw new TsbpfError(`the program's USDT specs have ${value_size} bytes, not ${SPEC_BYTES}`);
  }
  return undefined;
}

/**
 * The map is the only record of what earlier attachments took, so an equal spec is shared and a
 * zeroed slot is free. The search runs from the end, since libbpf hands out slots from 0.
 */
function store(specs: BpfMap, spec: Buffer, undo: Resources): number {
  const { max_entries } = specs.info();
  const present = Buffer.alloc(SPEC_BYTES);
  for (let id = max_entries - 1; id >= 0; id--) {
    const key = u32Bytes(id);
    lookupElement(specs.fd, key, present);
    if (present.equals(spec)) return id;
    if (!present.equals(FREE)) continue;
    updateElement(specs.fd, key, spec);
    undo.defer(() => updateElement(specs.fd, key, FREE));
    return id;
  }
  throw new TsbpfError(`all ${max_entries} USDT specs are taken; raise BPF_USDT_MAX_SPEC_CNT`);
}
