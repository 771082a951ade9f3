// The model of the machine at one moment, and what is worked out from it: holders, findings, differences, snapshots.

export { type Difference, diffMachines, type MachineDiff } from "./diff/diff";
export { diagnose } from "./doctor/doctor";
export type { Finding, Fix, Severity } from "./doctor/finding";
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
} from "./model";
export {
  inNamespace,
  listNetworks,
  type NamespacePrograms,
  type NetworkListing,
} from "./read/networks";
export { type MachineOptions, readMachine } from "./read/read";
export { planUnload, type UnloadPlan, type UnloadStep } from "./release-plan";
export { markedBytes, sizeText } from "./size-text";
export type { TypedBytes } from "./snapshot/records";
export { Snapshot } from "./snapshot/snapshot";
export { type SnapshotOptions, writeSnapshot } from "./snapshot/write";
export { type UnloadOptions, UnloadRefusedError, unloadProgram } from "./unload";
export {
  type ChainStep,
  type Explanation,
  explainHolders,
  freedMemory,
  type SizedObject,
} from "./why";
