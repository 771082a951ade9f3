import { statSync } from "node:fs";
import { interfaceIndex } from "../../../native-shims/libc";
import { unlessErrno } from "../../base/errors";
import { ownNamespace } from "../../host/namespace/network";
import { fileCall } from "../../sys/syscall";
import { bpf_attach_type_names } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import {
  DEVICE_HOOKS,
  type DeviceHook,
  type DeviceTarget,
  type LinkTarget,
  NETFILTER_FAMILIES,
  NETFILTER_HOOKS,
} from "../targets";
import type { Hook } from "./hook";
import { hookOnDevice } from "./of-link";

/** What completes a target that names no hook. */
export interface LoadedFor {
  /** The program's type, such as `xdp`. */
  readonly type: string;
  attachType(): number;
}

export const XDP_HOOKS = {
  generic: "xdpgeneric",
  driver: "xdpdrv",
  offload: "xdpoffload",
} as const;

export function deviceHookOf({ hook }: DeviceTarget, program: LoadedFor): DeviceHook {
  if (hook) return hook;
  if (program.type === "xdp") return "xdp";
  const loadedFor = bpf_attach_type_names[program.attachType()];
  return DEVICE_HOOKS.find((it) => it === loadedFor) ?? "tcx_ingress";
}

/**
 * The hook that the name of a device, a cgroup or a netfilter hook leads to now. Undefined if it
 * leads nowhere, and for the other targets, which mean the same at any time.
 */
export function hookOfTarget(target: LinkTarget, program: LoadedFor): Hook | undefined {
  if (target.kind === "dev") {
    const { name } = target;
    const device = { netns: ownNamespace(), ifindex: interfaceIndex(name), name };
    return device.ifindex ? hookOnDevice(deviceHookOf(target, program), device) : undefined;
  }
  if (target.kind === "cgroup") {
    const id = cgroupId(target.path);
    const type = bpf_attach_type_names[target.attachType ?? program.attachType()] ?? "";
    return id === undefined ? undefined : { kind: "cgroup", type, id };
  }
  if (target.kind !== "netfilter") return undefined;
  const [family, number] = [
    NETFILTER_FAMILIES[target.family],
    NETFILTER_HOOKS.indexOf(target.hook),
  ];
  return { kind: "netfilter", family, number, priority: target.priority };
}

/** It is the number of the directory's inode. */
export function cgroupId(path: string): bigint | undefined {
  const stat = (): bigint => fileCall(`stat ${path}`, () => statSync(path, { bigint: true })).ino;
  return unlessErrno([ENOENT], stat);
}
