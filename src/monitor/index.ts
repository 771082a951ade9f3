// Watching the machine: activity, loads and metrics.

export { type ActivitySample, ActivitySampler, type ProgramActivity } from "./activity";
export type { Change, ChangedEntry } from "./changes/change";
export { authorText, type ChangeCount, ChangeCounts, changedObjectText } from "./changes/counts";
export { ChangeMonitor, type ChangeMonitorOptions } from "./changes/monitor";
export {
  collectMapMetrics,
  DEFAULT_SERIES_LIMIT,
  type MapMetricsOptions,
  type MapMetricsRequest,
} from "./map-metrics";
export { type MapUsage, type MapUsageSample, MapUsageSampler, mapUsageOf } from "./map-usage";
export {
  collectMetrics,
  type MetricFamily,
  type MetricLabels,
  type MetricsOptions,
} from "./metrics";
export { type MonitorEvent, ProgramMonitor } from "./monitor";
