// Watching programs run: objects, packets and stacks.

export { type BufferType, type BufferTypeOptions, bufferType } from "./buffer-types";
export { type BufferOptions, formatsFor, type TracedBuffer } from "./buffers";
export {
  ObjectTrace,
  type TraceEvent,
  type TraceListener,
  type TraceOptions,
} from "./object-trace";
export type { PacketScope } from "./packet-hooks";
export {
  type PacketEvent,
  PacketTrace,
  type PacketTraceOptions,
  type TracedProgram,
  type VerdictCount,
} from "./packet-trace";
export { type StackEntry, StackReader } from "./stacks";
export { TracePipe } from "./trace-pipe";
