import { findPins, type Pin } from "../../../host/bpffs/pins";
import type { BoundDevice } from "../../../host/devices";
import { findHolders, type Holder } from "../../../host/process/holders";
import { groupInTableOrder } from "../../../host/table-order";
import type { ObjectKind } from "../../../sys/objects";
import { printable } from "../../../text/printable";
import type { Context } from "../../command";

/** What keeps an object alive from user space. */
export type References = {
  /** Only under `-f`, and only if some object of the kind is pinned. */
  readonly pinned: readonly string[] | undefined;
  readonly pids: readonly Holder[] | undefined;
};

export type ReferenceFinder = (id: number) => References;

/** Searches the machine once, when it is first asked about an object. */
export function referenceFinder(kind: ObjectKind, { options }: Context): ReferenceFinder {
  const pins = (): Pin[] => (options.bpffs ? findPins() : []);
  let holders: Map<number, Holder[]> | undefined;
  let paths: Map<number, string[]> | undefined;
  return (id) => {
    holders ??= findHolders(kind);
    paths ??= groupInTableOrder(
      pins().flatMap((pin) => (pin.kind === kind ? [[pin.id, pin.path]] : [])),
    );
    return { pinned: paths.size > 0 ? (paths.get(id) ?? []) : undefined, pids: holders.get(id) };
  };
}

export function pinnedLines({ pinned }: Pick<References, "pinned">): string {
  return pinned?.map((path) => `\n\tpinned ${printable(path)}`).join("") ?? "";
}

/** `bash(12), node(34)` */
export function holderList(holders: readonly Holder[] = []): string {
  return holders.map(({ comm, pid }) => `${printable(comm)}(${pid})`).join(", ");
}

export function holderLine({ pids }: Pick<References, "pids">): string {
  return pids ? `\n\tpids ${holderList(pids)}` : "";
}

export function deviceText(device: BoundDevice | undefined): string {
  if (!device) return "";
  const { ifname, ifindex, ns_dev, ns_inode } = device;
  const place = ifname ?? `ifindex ${ifindex} ns_dev ${ns_dev} ns_ino ${ns_inode}`;
  return `  offloaded_to ${printable(place)}`;
}

/** A type by name, or by number if it is newer than tsbpf. */
export function typeName(names: readonly string[], type: number): string | number {
  return names[type] ?? type;
}

export function typeText(type: string | number): string {
  return typeof type === "number" ? `type ${type}` : type;
}
