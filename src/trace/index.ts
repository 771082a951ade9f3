// Watching programs run: objects, packets and stacks.

export { type BufferType, type BufferTypeOptions, bufferType } from "./buffer-types";
export { type BufferOptions, formatsFor, type RecordKind, type TracedBuffer } from "./buffers";
export { type ChangedVariable, changedState, usesLog2 } from "./changes";
export {
  ObjectTrace,
  type TraceEvent,
  type TraceListener,
  type TraceOptions,
} from "./object-trace";
export type { TraceChange, TracedProgram } from "./packet-observers";
export type { PacketScope } from "./packet-places";
export {
  type PacketEvent,
  PacketTrace,
  type PacketTraceOptions,
  type VerdictCount,
} from "./packet-trace";
export { chooseRecordType, type RecordTypeOptions } from "./record-choice";
export { type StackEntry, StackReader } from "./stacks";
export { pidSeenBy } from "./targets";
export { TracePipe } from "./trace-pipe";
