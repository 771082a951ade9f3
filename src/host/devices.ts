import { statSync } from "node:fs";
import { interfaceIndex, interfaceName } from "../../native-shims/libc";
import { definedMembers } from "../base/records";
import { systemError } from "../sys/syscall";
import { ENODEV } from "../uapi/errno";

/** The network device that a program or map is bound to. */
export type BoundDevice = {
  readonly ifindex: number;
  readonly ns_dev: bigint;
  readonly ns_inode: bigint;
  /** Known only when the device is in this process's network namespace. */
  readonly ifname?: string | undefined;
};

export function boundDevice(info: {
  ifindex: number;
  netns_dev: bigint;
  netns_ino: bigint;
}): BoundDevice | undefined {
  const { ifindex, netns_dev: ns_dev, netns_ino: ns_inode } = info;
  if (ifindex === 0) return undefined;
  const own = statSync("/proc/self/ns/net", { bigint: true, throwIfNoEntry: false });
  const isHere = own?.dev === ns_dev && own.ino === ns_inode;
  return definedMembers({
    ifindex,
    ns_dev,
    ns_inode,
    ifname: isHere ? interfaceName(ifindex) : undefined,
  });
}

/** A network device of this namespace, by its name or its index. */
export type NetDevice = string | number;

export function deviceIndex(device: NetDevice): number {
  const index = typeof device === "number" ? device : interfaceIndex(device);
  if (index === 0) throw systemError(`unrecognized netdevice '${device}'`, ENODEV);
  return index;
}
