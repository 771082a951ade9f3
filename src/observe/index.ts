// The whole machine: listings, who holds what, activity and traces.

export { type ActivitySample, ActivitySampler, type ProgramActivity } from "./activity";
export { type Difference, diffMachines, type MachineDiff } from "./answers/diff";
export { diagnose } from "./answers/doctor";
export type { Finding, Fix, Severity } from "./answers/finding";
export { markedBytes, sizeText } from "./answers/size-text";
export { type UnloadOptions, UnloadRefusedError, unloadProgram } from "./answers/unload";
export { planUnload, type UnloadPlan, type UnloadStep } from "./answers/unload-plan";
export {
  type ChainStep,
  type Explanation,
  explainHolders,
  freedMemory,
  type SizedObject,
} from "./answers/why";
export {
  type GraphEdge,
  type GraphNode,
  graphAround,
  isKeeping,
  type ObjectGraph,
  objectGraph,
} from "./graph";
export type { ProgramIdentity } from "./identity";
export {
  type BtfDescription,
  listBtf,
  listLinks,
  listMaps,
  listPrograms,
  listStructOps,
} from "./listings";
export type {
  AttachmentSite,
  DeviceSite,
  HookName,
  Machine,
  MachineAttachment,
  MachineLink,
  MachineMap,
  MachinePin,
  MachineProgram,
  MapSlot,
  ObjectReference,
  ProcessHold,
} from "./machine/model";
export {
  inNamespace,
  listNetworks,
  type NamespacePrograms,
  type NetworkListing,
} from "./machine/networks";
export { type MachineOptions, readMachine } from "./machine/read";
export {
  collectMapMetrics,
  DEFAULT_SERIES_LIMIT,
  type MapMetricsOptions,
  type MapMetricsRequest,
} from "./map-metrics";
export { type MapUsage, type MapUsageSample, MapUsageSampler } from "./map-usage";
export {
  collectMetrics,
  type MetricFamily,
  type MetricLabels,
  type MetricsOptions,
} from "./metrics";
export { type LostEvents, type MonitorEvent, type ProgramEvent, ProgramMonitor } from "./monitor";
export type { TypedBytes } from "./snapshot/records";
export { Snapshot } from "./snapshot/snapshot";
export { type SnapshotOptions, writeSnapshot } from "./snapshot/write";
export { type BufferType, type BufferTypeOptions, bufferType } from "./trace/buffer-types";
export { type BufferOptions, formatsFor, type TracedBuffer } from "./trace/buffers";
export {
  ObjectTrace,
  type TraceEvent,
  type TraceListener,
  type TraceOptions,
} from "./trace/object-trace";
export type { PacketScope } from "./trace/packet-hooks";
export {
  type PacketEvent,
  PacketTrace,
  type PacketTraceOptions,
  type TracedProgram,
  type VerdictCount,
} from "./trace/packet-trace";
export { type StackEntry, StackReader } from "./trace/stacks";
export { TracePipe } from "./trace-pipe";
