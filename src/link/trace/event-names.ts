import { PERF_TYPE_HARDWARE, PERF_TYPE_HW_CACHE, PERF_TYPE_SOFTWARE } from "../../uapi/perf-event";

const list = (text: string): string[] => text.split(/\s+/);

export const EVENT_TYPES = list("hardware software tracepoint hw-cache raw breakpoint");

const HARDWARE_EVENTS = list(`cpu-cycles instructions cache-references cache-misses
  branch-instructions branch-misses bus-cycles stalled-cycles-frontend stalled-cycles-backend
  ref-cycles`);

const SOFTWARE_EVENTS = list(`cpu-clock task-clock page-faults context-switches cpu-migrations
  minor-faults major-faults alignment-faults emulation-faults dummy bpf-output cgroup-switches`);

const CACHES = list("L1-dcache L1-icache LLC dTLB iTLB branch node");

const CACHE_OPERATIONS = list("load store prefetch");

const CACHE_RESULTS = list("refs misses");

/** As perf(1) names it, such as `cpu-clock`. */
export function eventName(type: number, config: bigint): string | undefined {
  if (type === PERF_TYPE_HARDWARE) return HARDWARE_EVENTS[Number(config)];
  if (type === PERF_TYPE_SOFTWARE) return SOFTWARE_EVENTS[Number(config)];
  if (type !== PERF_TYPE_HW_CACHE) return undefined;
  const part = (names: string[], value: bigint): string => names[Number(value)] ?? String(value);
  const operation = part(CACHE_OPERATIONS, (config >> 8n) & 0xffn);
  return `${part(CACHES, config & 0xffn)}-${operation}-${part(CACHE_RESULTS, config >> 16n)}`;
}
