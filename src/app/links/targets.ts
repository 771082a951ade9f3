import { resolve } from "node:path";
import { interfaceIndex } from "../../../native-shims/libc";
import { TsbpfError } from "../../base/errors";
import { ownNamespace } from "../../host/namespace/network";
import { cgroupAttachType } from "../../link/cgroup/hooks";
import { isDetached } from "../../link/hook/of-link";
import { cgroupId, deviceHookOf, hookOfTarget } from "../../link/hook/of-target";
import { hookKey } from "../../link/hook/wording";
import type { Link } from "../../link/link";
import { type DeviceTarget, describeTarget, type LinkTarget } from "../../link/targets";
import { BpfMap } from "../../map/map";
import { Program } from "../../program/program";
import type { Resources } from "../../sys/resources";
import { bpf_attach_type_names, bpf_prog_type_names } from "../../uapi/bpf";
import { nameIn } from "../../uapi/names";
import type { Declarations } from "../state/variables";
import type { AttachmentRecord, StoredTarget } from "../store/record";
import type { Parts } from "../store/version";

/** A `LinkTarget`, or one of the application's own maps by its name in the object. */
export type AppTarget =
  | LinkTarget
  | { readonly kind: "map"; readonly map: string; readonly attachType?: string | undefined };

/** Their meaning depends on the network namespace of the process. */
const IN_NAMESPACE = ["dev", "netfilter", "netns"];

export function netnsOf({ kind, path }: StoredTarget): number | undefined {
  return IN_NAMESPACE.includes(kind) && path === undefined ? ownNamespace() : undefined;
}

/** A map of the running version is remembered by its name, so that the link follows it to the next. */
export function storeTarget(target: AppTarget, old: Declarations): StoredTarget {
  if ("fd" in target)
    throw new TsbpfError("an open perf event cannot be the target of an application's program");
  if (target.kind === "dev" && (target.before ?? target.after))
    throw new TsbpfError(
      "an application's links follow the order of their words, and take no before or after",
    );
  const members = Object.entries(target).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    if (value instanceof BpfMap || value instanceof Program) {
      const { id } = value.info();
      const own = value instanceof BpfMap && old.maps.find((it) => it.id === id && !it.shared);
      return [[name, own ? own.name : id]];
    }
    if (name === "attachType") return [[name, cgroupAttachType(value)]];
    const isPath = name === "path" || (name === "file" && value.includes("/"));
    return [[name, isPath ? resolve(value) : typeof value === "bigint" ? String(value) : value]];
  });
  return Object.fromEntries(members);
}

/** `owner` gets the handles that are opened for it. */
export function openTarget(stored: StoredTarget, version: Parts, owner: Resources): LinkTarget {
  const { map, program, cookie, attachType } = stored;
  const opened: Record<string, unknown> = { ...stored };
  if (attachType !== undefined)
    opened.attachType = nameIn(bpf_attach_type_names, Number(attachType));
  if (cookie !== undefined) opened.cookie = BigInt(cookie);
  if (program !== undefined) opened.program = owner.add(Program.byId(Number(program)));
  if (map !== undefined) {
    opened.map = typeof map === "string" ? version.map(map) : owner.add(BpfMap.byId(Number(map)));
    if (!opened.map) throw new TsbpfError(`the object has no map '${map}'`);
  }
  return opened as unknown as LinkTarget;
}

export function targetText({ target, program }: AttachmentRecord, { programs }: Parts): string {
  switch (target?.kind) {
    case undefined:
      return "a target chosen by hand";
    case "declared":
      return programs.find(({ name }) => name === program)?.section ?? "its section";
    case "map":
      return `map ${target.map}`;
    case "prog":
      return `function ${target.name} of program ${target.program}`;
    default:
      return describeTarget(target as unknown as LinkTarget);
  }
}

/** Equal for two attachments if the one's link can take the other's program. */
export function placeOf(
  { name, program, target, netns }: AttachmentRecord,
  version: Parts,
): string {
  const loaded = version.programs.find((it) => it.name === program);
  const type = bpf_prog_type_names[loaded?.type ?? 0];
  const place: Record<string, unknown> = { byHand: !target && name, ...target, netns, type };
  place.attachType ??= loaded?.attachType;
  // The section of these names a kernel function, which is fixed when they are loaded.
  if (type === "tracing" || type === "lsm" || type === "ext") place.section = loaded?.section;
  if (typeof place.map === "string")
    place.map = version.maps.find((it) => it.name === place.map)?.id;
  if (target?.kind === "dev") {
    const loadedFor = { type: `${type}`, attachType: () => loaded?.attachType ?? 0 };
    const device = target as unknown as DeviceTarget;
    const here = isElsewhere({ netns }) ? undefined : hookOfTarget(device, loadedFor);
    // A device has one program for the generic and the driver's mode together.
    const hook = deviceHookOf(device, loadedFor).replace(/^xdp(generic|drv)$/, "xdp");
    return [hook, type, netns, here ? hookKey(here) : target.name].join(" ");
  }
  return JSON.stringify(place, Object.keys(place).sort());
}

export function isElsewhere({ netns }: Pick<AttachmentRecord, "netns">): boolean {
  return netns !== undefined && netns !== ownNamespace();
}

/** What stands in the way of a new link, as far as that shows without trying. */
export function whyUnreachable(attachment: AttachmentRecord): string | undefined {
  if (!attachment.target) return "a link that was pinned by hand cannot be made again";
  const { kind, name, path } = attachment.target;
  if (isElsewhere(attachment)) return "it is in another network namespace";
  if (kind === "dev" && interfaceIndex(String(name)) === 0)
    return "this network namespace has no such device";
  if (kind === "cgroup" && cgroupId(String(path)) === undefined) return "there is no such cgroup";
  return undefined;
}

/** Undefined if the link can go on. A device's can under any name. */
export function whyMisplaced(
  link: Link | undefined,
  attachment: AttachmentRecord,
): string | undefined {
  if (!link) return "its pin is gone";
  const [details, { target }] = [link.details(), attachment];
  if (isDetached(details)) return "it is detached";
  if (!details || !target || isElsewhere(attachment)) return undefined;
  if (details.kind === "cgroup" && details.cgroupId !== cgroupId(String(target.path)))
    return "its cgroup was removed";
  if (details.kind === "netfilter" && details.priority !== target.priority)
    return `it has priority ${details.priority}`;
  return undefined;
}
