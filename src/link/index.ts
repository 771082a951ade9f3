// Link, and each way to attach a program, with or without one.

export { attach, type LinkSet } from "./attach";
export type { AttachOptions } from "./attach-context";
export { attachToCgroup, type CgroupAttachOptions, detachFromCgroup } from "./cgroup/attach";
export { Cgroup } from "./cgroup/cgroup";
export {
  type CgroupDescription,
  type CgroupExplanation,
  type CgroupListOptions,
  type CgroupProgramDescription,
  explainCgroup,
  listCgroupPrograms,
  listCgroupTree,
  requireCgroupRoot,
} from "./cgroup/describe";
export { CGROUP_HOOKS, cgroupHook, cgroupHooksNamed } from "./cgroup/hooks";
export { CgroupQueryError } from "./cgroup/query";
export type { LinkDescription, LinkPlace } from "./describe";
export type { LinkDetails } from "./details";
export type { Hook } from "./hook/hook";
export { Link, type LinkInfo } from "./link";
export {
  describeNetwork,
  type MemberDescription,
  type NetDescription,
  type NetfilterDescription,
  type OnDevice,
  type TcFilterDescription,
  type TcxDescription,
  type XdpDescription,
} from "./net/describe";
export { attachFlowDissector, detachFlowDissector } from "./net/flow-dissector";
export type { TcProgram } from "./net/tc";
export { attachTc, detachTc, type TcOptions } from "./net/tc-attach";
export {
  attachTcx,
  detachTcx,
  type OrderedSide,
  type TcxDirection,
  type TcxOptions,
} from "./net/tcx";
export type { XdpChoice } from "./net/xdp";
export {
  attachXdp,
  emptyXdpMode,
  type XdpAttachment,
  type XdpMode,
  type XdpOptions,
} from "./net/xdp";
export { detachXdp } from "./net/xdp-detach";
export {
  listSockets,
  type SocketDescription,
  type SocketListOptions,
  type SocketReference,
} from "./socket/describe";
export { attachToSocket, detachFromSocket } from "./socket/filter";
export { attachToReuseportGroup, detachFromReuseportGroup } from "./socket/reuseport";
export { attachToSockmap, detachFromSockmap } from "./socket/sockmap";
export {
  describeStructOps,
  readStructOps,
  type StructOpsDescription,
  structOpsType,
  unregisterStructOps,
} from "./struct-ops";
export { parseKprobe, parseTracepoint, parseUprobe, parseUsdt } from "./target-text";
export {
  CGROUP_ORDERS,
  DEVICE_HOOKS,
  type DeviceHook,
  describeTarget,
  type LinkTarget,
  NETFILTER_FAMILIES,
  NETFILTER_HOOKS,
  type Order,
  SAMPLED_EVENTS,
  SOCKMAP_HOOKS,
  type SockmapHook,
} from "./targets";
export { listPerfAttachments, type PerfDescription, type PerfPlace } from "./trace/describe";
