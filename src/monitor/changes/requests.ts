// The netlink requests that change XDP and tc.

import { readCString } from "../../base/bytes";
import type { Hook, HookDevice } from "../../link/hook/hook";
import { CLSACT, CLSACT_SIDES } from "../../link/net/tc";
import type { XdpMode } from "../../link/net/xdp";
import { decodeMessages, decodePayload } from "../../sys/netlink-message";
import * as netlink from "../../uapi/netlink";
import type { ChangedObject } from "./change";
import type { History } from "./history";
import { RTM_DELCHAIN, RTM_NEWACTION } from "./other-programs";
import type { ChangeRecord } from "./record";

const SHARED_BLOCK = -1;

/** What the kernel has done for a request, before its end. */
export interface Prelude {
  /** The last programs that it has named. */
  readonly named: readonly ChangedObject[];
  /** That of XDP, if it names none. */
  readonly defaultMode: XdpMode | undefined;
  /** Their handles. */
  readonly endedQdiscs: readonly number[];
}

export interface Request {
  readonly operation: string;
  readonly hook?: Hook;
  readonly target?: string;
  /** The hooks that it is about, and of those, the ones that it empties. */
  isTouched(hook: Hook): boolean;
  isRemoved?(hook: Hook): boolean;
  /** It is a change to BPF only if one of those has a program. */
  readonly needsPrograms?: boolean;
  /** The last program that it has named is the one that it expects to find. */
  readonly expects?: boolean;
}

/** Undefined for one that has nothing to do with BPF. */
export function readRequest(
  record: ChangeRecord,
  prelude: Prelude,
  history: History,
): Request | undefined {
  const program = prelude.named.at(-1);
  const [message] = decodeMessages(record.first);
  if (!message) return undefined;
  const { type, payload } = message;
  if (type === RTM_NEWACTION || type === netlink.RTM_DELACTION) {
    const operation = type === RTM_NEWACTION ? "tc_action_add" : "tc_action_del";
    return program || payload.includes("bpf\0") ? { operation, isTouched: () => false } : undefined;
  }
  const isOfDevice = [netlink.RTM_NEWLINK, netlink.RTM_SETLINK].includes(type);
  return isOfDevice
    ? deviceRequest(record, payload, prelude.defaultMode, history)
    : tcRequest(record, type, payload, history, prelude);
}

export function deviceRemoval(
  { netns, command: ifindex, first }: ChangeRecord,
  history: History,
): Request {
  const device = { netns, ifindex, name: readCString(first) };
  return {
    operation: "device_del",
    target: history.deviceText(device),
    isTouched: (it) => isOn(device, it),
    needsPrograms: true,
  };
}

function isOn({ netns, ifindex }: HookDevice, it: Hook): boolean {
  return "device" in it && it.device.netns === netns && it.device.ifindex === ifindex;
}

function deviceRequest(
  { time, netns, result }: ChangeRecord,
  payload: Buffer,
  defaultMode: XdpMode | undefined,
  history: History,
): Request | undefined {
  const [{ ifi_index }, attributes] = decodePayload(netlink.ifinfomsg, payload);
  const xdp = attributes.nested(netlink.IFLA_XDP);
  const fd = xdp.integer(netlink.IFLA_XDP_FD, 4);
  const name = attributes.text(netlink.IFLA_IFNAME);
  // Beside an index, the name is the new one.
  if (ifi_index > 0 && name && result >= 0)
    history.rename({ netns, ifindex: ifi_index, name }, time);
  if (fd === undefined) return undefined;
  const operation = (fd | 0) < 0 ? "xdp_detach" : "xdp_attach";
  const expects = ((xdp.integer(netlink.IFLA_XDP_EXPECTED_FD, 4) ?? -1) | 0) >= 0;
  if (ifi_index === 0 && !name)
    return { operation, target: "xdp of a group of devices", isTouched: () => false, expects };
  const device = history.device(time, netns, ifi_index, name);
  const flags = xdp.integer(netlink.IFLA_XDP_FLAGS, 4) ?? 0;
  const mode =
    flags & netlink.XDP_FLAGS_SKB_MODE
      ? "generic"
      : flags & netlink.XDP_FLAGS_DRV_MODE
        ? "driver"
        : flags & netlink.XDP_FLAGS_HW_MODE
          ? "offload"
          : defaultMode;
  const isTouched = (it: Hook): boolean => it.kind === "xdp" && isOn(device, it);
  // Each mode has a place of its own, and the kernel accepts a request to empty one that is empty.
  const isRemoved = (it: Hook): boolean =>
    it.kind === "xdp" && isOn(device, it) && (!mode || !it.mode || it.mode === mode);
  return {
    operation,
    expects,
    hook: { kind: "xdp", device, mode },
    isTouched,
    isRemoved,
  };
}

function tcRequest(
  { time, netns }: ChangeRecord,
  type: number,
  payload: Buffer,
  history: History,
  { named, endedQdiscs }: Prelude,
): Request | undefined {
  if (type === netlink.RTM_NEWQDISC && endedQdiscs.length === 0) return undefined;
  const [{ tcm_ifindex, tcm_parent: parent, tcm_handle: handle, tcm_info: info }, attributes] =
    decodePayload(netlink.tcmsg, payload);
  const isBpf = named.length > 0 || attributes.text(netlink.TCA_KIND) === "bpf";
  if (type === netlink.RTM_NEWTFILTER && !isBpf) return undefined;
  const operation =
    type === netlink.RTM_NEWTFILTER
      ? "tc_filter_add"
      : type === RTM_DELCHAIN
        ? "tc_chain_del"
        : "tc_filter_del";
  // The parent is then the number of a block, whose devices and filters only a look can tell.
  if (tcm_ifindex === SHARED_BLOCK)
    return {
      operation,
      target: `tc block ${parent}`,
      isTouched: () => false,
    };
  const device = history.device(time, netns, tcm_ifindex);
  const chain = attributes.integer(netlink.TCA_CHAIN, 4) ?? 0;
  const isFilter = (it: Hook): it is Extract<Hook, { kind: "tc" }> =>
    it.kind === "tc" && it.device.netns === netns && it.device.ifindex === tcm_ifindex;
  const isOfClsact = (it: number): boolean =>
    (it & netlink.TC_H_MAJ_MASK) >>> 0 === CLSACT && it !== netlink.TC_H_ROOT;
  if (type === netlink.RTM_NEWQDISC) {
    const isTouched = (it: Hook): boolean =>
      isFilter(it) && endedQdiscs.some((ended) => ended >>> 16 === it.filter.parent >>> 16);
    return {
      operation: "tc_qdisc_del",
      target: history.deviceText(device),
      isTouched,
      needsPrograms: true,
    };
  }
  if (type === netlink.RTM_DELQDISC) {
    const isTouched = (it: Hook): boolean =>
      isFilter(it) &&
      (isOfClsact(parent)
        ? isOfClsact(it.filter.parent)
        : parent === netlink.TC_H_ROOT
          ? !isOfClsact(it.filter.parent)
          : it.filter.parent >>> 16 === handle >>> 16);
    return {
      operation: "tc_qdisc_del",
      target: history.deviceText(device),
      isTouched,
      needsPrograms: !isOfClsact(parent),
    };
  }
  const side = (it: number): number | string =>
    !isOfClsact(it) ? it : it === CLSACT_SIDES.egress ? "clsact/egress" : "clsact/ingress";
  const [priority, where] = [info >>> 16, side(parent)];
  // A number that is left out stands for all in a deletion, and for a new one in an addition.
  const isAddition = type === netlink.RTM_NEWTFILTER;
  const fits = (own: number, given: number): boolean =>
    given === 0 ? !isAddition : own === given || own === 0;
  const isTouched = (it: Hook): boolean =>
    isFilter(it) &&
    (side(it.filter.parent) === where ||
      (!isOfClsact(it.filter.parent) && (parent === 0 || parent === netlink.TC_H_ROOT))) &&
    it.filter.chain === chain &&
    fits(it.filter.info >>> 16, priority) &&
    fits(it.filter.handle, handle);
  const filter = { ifindex: tcm_ifindex, parent, handle, info, chain };
  const name =
    typeof where === "string"
      ? where
      : `parent ${(parent >>> 16).toString(16)}:${(parent & 0xffff).toString(16)}`;
  const hook: Hook = { kind: "tc", device, parent: name, filter, isAction: false };
  return { operation, hook, isTouched, needsPrograms: type === RTM_DELCHAIN };
}
