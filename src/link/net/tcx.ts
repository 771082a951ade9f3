import { TsbpfError, unlessErrno } from "../../base/errors";
import { entryNamed } from "../../base/records";
import { deviceIndex, type NetDevice } from "../../host/devices";
import type { Program } from "../../program/program";
import {
  type AttachPoint,
  attachProgram,
  detachProgram,
  type QueriedProgram,
  queryPrograms,
} from "../../sys/attachments";
import { explained, missingCapabilityReason } from "../../sys/refusal";
import {
  BPF_F_AFTER,
  BPF_F_BEFORE,
  BPF_NETKIT_PEER,
  BPF_NETKIT_PRIMARY,
  BPF_PROG_TYPE_SCHED_CLS,
  BPF_TCX_EGRESS,
  BPF_TCX_INGRESS,
} from "../../uapi/bpf";
import {
  EACCES,
  EBUSY,
  EEXIST,
  EINVAL,
  ENODEV,
  ENOENT,
  ENXIO,
  EPERM,
  ERANGE,
} from "../../uapi/errno";
import { programLabel, wrongProgramType } from "../refusal";
import type { Order } from "../targets";

export type TcxDirection = "ingress" | "egress";

const HOOKS = {
  "tcx/ingress": BPF_TCX_INGRESS,
  "tcx/egress": BPF_TCX_EGRESS,
  "netkit/primary": BPF_NETKIT_PRIMARY,
  "netkit/peer": BPF_NETKIT_PEER,
};

export type TcxAttachment = QueriedProgram & { readonly kind: keyof typeof HOOKS };

/** A direction of tcx or a side of netkit, alone or as the tool names its hook. */
export type OrderedSide =
  TcxDirection | "primary" | "peer" | `tcx_${TcxDirection}` | "netkit_primary" | "netkit_peer";

export type TcxOptions = Order;

/** The flags that ask for an order, the program that they refer to, and the word for it. */
export function orderOf({ prepend, before, after }: Order): {
  flags: number;
  other: Program | undefined;
  word: string | undefined;
} {
  const [word, second] = Object.entries({ prepend, before, after }).flatMap(([name, it]) =>
    it ? name : [],
  );
  if (second) throw new TsbpfError(`a program takes one place, so not both ${word} and ${second}`);
  return { flags: after ? BPF_F_AFTER : word ? BPF_F_BEFORE : 0, other: before ?? after, word };
}

/** A device that has gone, that is no netkit device, or that is the peer of one. */
const NO_SUCH_HOOK = [ENODEV, ENXIO, EACCES];

/**
 * Attaches to tcx or netkit without a link, by default after the hook's other programs.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 6.6
 */
export function attachTcx(
  program: Program,
  device: NetDevice,
  direction: OrderedSide,
  options: TcxOptions = {},
): void {
  const { flags, other } = orderOf(options);
  const hook = tcxHook(deviceIndex(device), direction);
  explained(
    () => attachProgram(hook, program.fd, flags, other?.fd),
    (errno) => {
      if (errno === ENOENT && other) return `${programLabel(other)} is not attached there`;
      if (errno === EEXIST) return `${programLabel(program)} is already attached there`;
      if (errno === ERANGE) {
        return `the device has ${queryPrograms(hook, "links")?.length} programs there, which is the kernel's limit`;
      }
      const mismatch =
        errno === EINVAL
          ? wrongProgramType(program, hook.type, BPF_PROG_TYPE_SCHED_CLS)
          : undefined;
      return mismatch ?? whyUnusable(hook, errno);
    },
  );
}

/**
 * Detaches `program`, or without one, the program that runs last.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 6.6
 */
export function detachTcx(device: NetDevice, direction: OrderedSide, program?: Program): void {
  const hook = tcxHook(deviceIndex(device), direction);
  explained(
    () => detachProgram(hook, program?.fd),
    (errno) => {
      const label = program && programLabel(program);
      if (errno === ENOENT)
        return label ? `${label} is not attached there` : "no program is attached there";
      if (errno === EBUSY)
        return `a link holds ${label ?? "the last program"}, and only link detach removes it`;
      return whyUnusable(hook, errno);
    },
  );
}

/** A device's tcx and netkit programs, each hook's in run order. */
export function tcxAttachments(ifindex: number): TcxAttachment[] {
  return Object.entries(HOOKS).flatMap(([kind, type]) => {
    const found = unlessErrno(NO_SUCH_HOOK, () =>
      queryPrograms({ target: ifindex, type }, "links"),
    );
    return (found ?? []).map((it) => ({ ...it, kind: kind as TcxAttachment["kind"] }));
  });
}

function tcxHook(ifindex: number, side: OrderedSide): AttachPoint {
  const name = side.includes("_")
    ? side.replace("_", "/")
    : `${side === "primary" || side === "peer" ? "netkit" : "tcx"}/${side}`;
  return { target: ifindex, type: entryNamed(HOOKS, name, "a hook of devices") };
}

function whyUnusable(hook: AttachPoint, errno: number): string | undefined {
  if (errno === EPERM) return missingCapabilityReason("CAP_NET_ADMIN");
  if (errno === ENXIO) return "it is not a netkit device";
  if (errno === EACCES) return "it is a peer; both hooks belong to the primary device";
  if (errno !== EINVAL || queryPrograms(hook, "links")) return undefined;
  return "this kernel does not have tcx, which came with Linux 6.6";
}
