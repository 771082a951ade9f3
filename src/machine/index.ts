// The model of the machine at one moment, and what is worked out from it: holders, findings, differences, snapshots.

export { type Difference, diffMachines, type MachineDiff } from "./diff/diff";
export { diffSnapshots, type SnapshotDiff } from "./diff/entries";
export { diagnose } from "./doctor/doctor";
export type { Finding } from "./doctor/finding";
export { explainNetwork, forksOf, type PathChoice, type PathStep } from "./explain-network";
export {
  type GraphEdge,
  type GraphNode,
  graphAround,
  isKeeping,
  type ObjectGraph,
  objectGraph,
} from "./graph";
export {
  type BtfDescription,
  listBtf,
  listLinks,
  listMaps,
  listPrograms,
  listStructOps,
} from "./listings";
export type { Machine, ObjectReference } from "./model";
export { listNetworks, type NamespacePrograms, type NetworkListing } from "./networks";
export { type PruneOptions, type PrunePlan, planPrune, prunePins } from "./prune";
export { inNamespace } from "./read/namespaces";
export { type MachineOptions, readDataPath, readMachine } from "./read/read";
export { freedMemory, type SizedObject } from "./release";
export { markedBytes, sizeText } from "./size-text";
export type { TypedBytes } from "./snapshot/records";
export { Snapshot } from "./snapshot/snapshot";
export { type SnapshotOptions, writeSnapshot } from "./snapshot/write";
export { type UnloadOptions, UnloadRefusedError, unloadProgram } from "./unload";
export { planUnload, type UnloadPlan, type UnloadStep } from "./unload-plan";
export { type ChainStep, type Explanation, explainHolders } from "./why";
