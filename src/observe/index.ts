// The whole machine: listings, who holds what, activity and traces.

export { type ActivitySample, ActivitySampler, type ProgramActivity } from "./activity";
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
export {
  collectMapMetrics,
  DEFAULT_SERIES_LIMIT,
  type MapMetricsOptions,
  type MapMetricsRequest,
} from "./map-metrics";
export {
  collectMetrics,
  type MetricFamily,
  type MetricLabels,
  type MetricsOptions,
} from "./metrics";
export { type LostEvents, type MonitorEvent, type ProgramEvent, ProgramMonitor } from "./monitor";
export { type BufferType, type BufferTypeOptions, bufferType } from "./trace/buffer-types";
export { type BufferOptions, formatsFor, type TracedBuffer } from "./trace/buffers";
export {
  ObjectTrace,
  type TraceEvent,
  type TraceListener,
  type TraceOptions,
} from "./trace/object-trace";
export { type StackEntry, StackReader } from "./trace/stacks";
export { TracePipe } from "./trace-pipe";
