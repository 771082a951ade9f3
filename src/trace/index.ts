// Watching programs run: objects, packets and stacks.

export { type BufferType, type BufferTypeOptions, bufferType } from "./buffer-types";
export { formatsFor, type RecordKind, type TracedBuffer } from "./buffers";
export { type ChangedVariable, changedState, usesLog2 } from "./changes";
export { type Denial, DenialTrace, type DenialTraceOptions } from "./denials/trace";
export { LineProfiler, type LineSamples } from "./line-profiler";
export type { TraceChange, TracedProgram } from "./looks";
export {
  ObjectTrace,
  type TraceEvent,
  type TraceListener,
  type TraceOptions,
} from "./object-trace";
export type { Judgement, PacketEvent } from "./packets/events";
export type { PacketTraceOptions } from "./packets/setup";
export { PacketTrace, type VerdictCount } from "./packets/trace";
export { chooseRecordType, type RecordTypeOptions } from "./record-choice";
export { type StackEntry, StackReader } from "./stacks";
export { pidSeenBy } from "./targets";
export { TracePipe } from "./trace-pipe";
