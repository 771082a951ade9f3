import { interfaceIndex } from "../../../native-shims/libc";
import { FormatError, TsbpfError } from "../../base/errors";
import {
  BPF_F_AFTER,
  BPF_F_BEFORE,
  BPF_F_ID,
  BPF_F_LINK,
  BPF_XDP,
  bpf_attach_type_names,
} from "../../uapi/bpf";
import { EACCES, EBUSY, EEXIST, EINVAL, ENOENT, ENXIO, EOPNOTSUPP, ERANGE } from "../../uapi/errno";
import { XDP_FLAGS_DRV_MODE, XDP_FLAGS_HW_MODE, XDP_FLAGS_SKB_MODE } from "../../uapi/netlink";
import { type AttachContext, needsLinux } from "../attach-context";
import { deviceHookOf } from "../hook/of-target";
import type { Link } from "../link";
import { programLabel } from "../refusal";
import type { DeviceHook, DeviceTarget } from "../targets";
import { DEVICE_HOOKS } from "../targets";
import { orderOf } from "./tcx";

const XDP_MODES: Partial<Record<DeviceHook, number>> = {
  xdp: 0,
  xdpgeneric: XDP_FLAGS_SKB_MODE,
  xdpdrv: XDP_FLAGS_DRV_MODE,
  xdpoffload: XDP_FLAGS_HW_MODE,
};

export function linkDevice(subject: AttachContext, target: DeviceTarget): Link {
  const { name } = target;
  const order = orderOf(target);
  const target_ifindex = interfaceIndex(name);
  if (target_ifindex === 0) throw new TsbpfError("this network namespace has no such device");
  const hook = deviceHookOf(target, subject);
  if (!DEVICE_HOOKS.includes(hook))
    throw new FormatError(`'${hook}' is not a hook of a device: ${DEVICE_HOOKS.join(", ")}`);
  const mode = XDP_MODES[hook];
  if ((mode !== undefined) !== (subject.type === "xdp")) {
    throw new TsbpfError(`${hook} does not take a program of type ${subject.type}`);
  }

  if (mode !== undefined) {
    if (order.word)
      throw new TsbpfError(`XDP has one program per device, so it takes no ${order.word}`);
    return subject.link(
      BPF_XDP,
      { target_ifindex, flags: mode },
      {
        [EBUSY]: `${name} already has an XDP program, and a link replaces none`,
        [EEXIST]: `${name} or a device above it already has an XDP program in another mode`,
        [EOPNOTSUPP]: `the driver of ${name} does not support ${hook}`,
        [EINVAL]: () =>
          subject.mismatchWith(BPF_XDP) ??
          "xdpoffload takes a program loaded with offload_dev, and a program bound to a device runs only in that device's driver",
      },
    );
  }

  const type = bpf_attach_type_names.indexOf(hook);
  const isNetkit = hook.startsWith("netkit");
  const { neighbour } = subject.options;
  const position = neighbour
    ? {
        flags: (neighbour.side === "before" ? BPF_F_BEFORE : BPF_F_AFTER) | BPF_F_LINK | BPF_F_ID,
        "tcx.relative_id": neighbour.linkId,
      }
    : { flags: order.flags, "tcx.relative_fd": order.other?.fd.number };
  return subject.link(
    type,
    { target_ifindex, ...position },
    {
      [EEXIST]: `the program is already attached to ${name} as ${hook}`,
      [ENOENT]: () => order.other && `${programLabel(order.other)} is not on ${name} as ${hook}`,
      [ERANGE]: `${name} has as many ${hook} programs as the kernel allows`,
      [ENXIO]: `${name} is not a netkit device`,
      [EACCES]: isNetkit ? `${name} is a peer; both hooks belong to the primary device` : undefined,
      [EINVAL]: isNetkit ? needsLinux([6, 7], "netkit") : needsLinux([6, 6], "tcx"),
    },
  );
}
