import { u32Bytes } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { entryNamed } from "../../base/records";
import { deviceIndex, type NetDevice } from "../../host/devices";
import type { Program } from "../../program/program";
import { NetlinkError, NetlinkSocket } from "../../sys/netlink";
import { type Attributes, attribute, nestedAttribute } from "../../sys/netlink-message";
import { missingCapabilityReason, withExplanation } from "../../sys/refusal";
import { encodeStruct } from "../../sys/struct";
import { BPF_PROG_TYPE_XDP, BPF_XDP } from "../../uapi/bpf";
import { EEXIST, EINVAL, EPERM } from "../../uapi/errno";
import {
  IFLA_XDP,
  IFLA_XDP_DRV_PROG_ID,
  IFLA_XDP_EXPECTED_FD,
  IFLA_XDP_FD,
  IFLA_XDP_FLAGS,
  IFLA_XDP_HW_PROG_ID,
  IFLA_XDP_SKB_PROG_ID,
  ifinfomsg,
  NETLINK_ROUTE,
  RTM_SETLINK,
  XDP_FLAGS_DRV_MODE,
  XDP_FLAGS_HW_MODE,
  XDP_FLAGS_REPLACE,
  XDP_FLAGS_SKB_MODE,
  XDP_FLAGS_UPDATE_IF_NOEXIST,
} from "../../uapi/netlink";
import { programLabel, wrongProgramType } from "../refusal";

const MODES = {
  generic: { flag: XDP_FLAGS_SKB_MODE, idAttribute: IFLA_XDP_SKB_PROG_ID },
  driver: { flag: XDP_FLAGS_DRV_MODE, idAttribute: IFLA_XDP_DRV_PROG_ID },
  offload: { flag: XDP_FLAGS_HW_MODE, idAttribute: IFLA_XDP_HW_PROG_ID },
};
const NO_PROGRAM = -1;

export type XdpMode = "generic" | "driver" | "offload";

export const XDP_HOOKS = {
  generic: "xdpgeneric",
  driver: "xdpdrv",
  offload: "xdpoffload",
} as const;

/** A mode as the tool and `attach` take it, or as a listing has it. */
export type XdpChoice = "xdp" | "xdpgeneric" | "xdpdrv" | "xdpoffload" | XdpMode;

const MODE_FLAGS = Object.fromEntries([
  ["xdp", 0],
  ...Object.entries(MODES).flatMap(([mode, { flag }]) => [
    [XDP_HOOKS[mode as XdpMode], flag],
    [mode, flag],
  ]),
]) as Record<XdpChoice, number>;

export type XdpAttachment = { readonly mode: XdpMode; readonly id: number };

export interface XdpOptions {
  /** By default the driver's mode if it has one, and otherwise the generic one. */
  readonly mode?: XdpChoice | undefined;
  /** Replaces the device's program, where otherwise that is an error. */
  readonly overwrite?: boolean;
}

/**
 * Attaches without a link: the program stays until it is detached or the device is removed.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.8; 4.12 for the generic mode
 */
export function attachXdp(program: Program, device: NetDevice, options: XdpOptions = {}): void {
  // `detachXdp` takes a bare mode, so that is an easy slip in JavaScript.
  if (typeof options === "string") throw new FormatError(`give the mode as { mode: "${options}" }`);
  setProgram(deviceIndex(device), program, options);
}

/** The request itself, which succeeds even where the mode has no program. */
export function emptyXdpMode(ifindex: number, mode?: XdpChoice, program?: Program): void {
  setProgram(ifindex, undefined, { mode }, program);
}

/** The XDP programs among a device's netlink attributes. */
export function xdpAttachments(device: Attributes): XdpAttachment[] {
  const xdp = device.nested(IFLA_XDP);
  return Object.entries(MODES).flatMap(([mode, { idAttribute }]) => {
    const id = xdp.integer(idAttribute, 4);
    return id ? { mode: mode as XdpMode, id } : [];
  });
}

function setProgram(
  ifindex: number,
  program: Program | undefined,
  options: XdpOptions,
  expected?: Program,
): void {
  const { mode = "xdp", overwrite } = options;
  const condition = overwrite ? 0 : XDP_FLAGS_UPDATE_IF_NOEXIST;
  const flags =
    entryNamed(MODE_FLAGS, mode, "an XDP mode") | (expected ? XDP_FLAGS_REPLACE : condition);
  using socket = new NetlinkSocket(NETLINK_ROUTE);
  try {
    socket.request(RTM_SETLINK, [
      encodeStruct(ifinfomsg, { ifi_index: ifindex }),
      nestedAttribute(
        IFLA_XDP,
        attribute(IFLA_XDP_FD, u32Bytes(program?.fd.number ?? NO_PROGRAM)),
        attribute(IFLA_XDP_FLAGS, u32Bytes(flags)),
        ...(expected ? [attribute(IFLA_XDP_EXPECTED_FD, u32Bytes(expected.fd.number))] : []),
      ),
    ]);
  } catch (error) {
    if (!(error instanceof NetlinkError)) throw error;
    if (expected && (error.errno === EEXIST || error.errno === EINVAL)) {
      throw withExplanation(error, `${programLabel(expected)} is not attached there in this mode`);
    }
    const why = error.kernelMessage ?? whyRefused(program, error.errno);
    throw withExplanation(error, why);
  }
}

function whyRefused(program: Program | undefined, errno: number): string | undefined {
  if (errno === EPERM) return missingCapabilityReason("CAP_NET_ADMIN");
  if (errno !== EINVAL || !program) return undefined;
  const mismatch = wrongProgramType(program, BPF_XDP, BPF_PROG_TYPE_XDP);
  if (mismatch) return mismatch;
  return "an offloaded program attaches only as xdpoffload, and no other program does";
}
