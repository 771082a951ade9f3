import type { BoundDevice, Holder, References } from "../../../host";
import { printable } from "../../../text";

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

export function typeText(type: string | number): string {
  return typeof type === "number" ? `type ${type}` : type;
}
