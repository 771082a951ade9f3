import { statSync } from "node:fs";
import { interfaceIndex } from "../../../native-shims/libc";
import { unlessErrno } from "../../base/errors";
import { ownNamespace } from "../../host/namespace/network";
import { fileCall } from "../../sys/syscall";
import { bpf_attach_type_names } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import { DEVICE_HOOKS, type DeviceHook, type DeviceTarget } from "../targets";
import type { Hook } from "./hook";
import { hookOnDevice } from "./of-link";

/** What completes a target that names no hook. */
export interface LoadedFor {
  /** The program's type, such as `xdp`. */
  readonly type: string;
  attachType(): number;
}

export function deviceHookOf({ hook }: DeviceTarget, program: LoadedFor): DeviceHook {
  if (hook) return hook;
  if (program.type === "xdp") return "xdp";
  const loadedFor = bpf_attach_type_names[program.attachType()];
  return DEVICE_HOOKS.find((it) => it === loadedFor) ?? "tcx_ingress";
}

/** The hook that the name of a device leads to now. Undefined if there is no such device. */
export function hookOfTarget(target: DeviceTarget, program: LoadedFor): Hook | undefined {
  const { name } = target;
  const device = { netns: ownNamespace(), ifindex: interfaceIndex(name), name };
  return device.ifindex ? hookOnDevice(deviceHookOf(target, program), device) : undefined;
}

/** It is the number of the directory's inode. */
export function cgroupId(path: string): bigint | undefined {
  const stat = (): bigint => fileCall(`stat ${path}`, () => statSync(path, { bigint: true })).ino;
  return unlessErrno([ENOENT], stat);
}
