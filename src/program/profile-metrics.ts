import type { PerfEventAttributes } from "../sys/perf-event";
import * as perf from "../uapi/perf-event";

const hardware = (config: number): PerfEventAttributes => ({
  type: perf.PERF_TYPE_HARDWARE,
  config,
  exclude_user: 1,
});

const cacheReads = (cache: number, result: number): PerfEventAttributes => ({
  type: perf.PERF_TYPE_HW_CACHE,
  config: cache | (perf.PERF_COUNT_HW_CACHE_OP_READ << 8) | (result << 16),
  exclude_user: 1,
});

const software = (config: number): PerfEventAttributes => ({
  type: perf.PERF_TYPE_SOFTWARE,
  config,
});

/** What a profile can count, with the perf event that counts it. The clocks count nanoseconds. */
export const METRICS = {
  cycles: hardware(perf.PERF_COUNT_HW_CPU_CYCLES),
  instructions: hardware(perf.PERF_COUNT_HW_INSTRUCTIONS),
  l1d_loads: cacheReads(perf.PERF_COUNT_HW_CACHE_L1D, perf.PERF_COUNT_HW_CACHE_RESULT_ACCESS),
  llc_misses: cacheReads(perf.PERF_COUNT_HW_CACHE_LL, perf.PERF_COUNT_HW_CACHE_RESULT_MISS),
  itlb_misses: cacheReads(perf.PERF_COUNT_HW_CACHE_ITLB, perf.PERF_COUNT_HW_CACHE_RESULT_MISS),
  dtlb_misses: cacheReads(perf.PERF_COUNT_HW_CACHE_DTLB, perf.PERF_COUNT_HW_CACHE_RESULT_MISS),
  cpu_clock: software(perf.PERF_COUNT_SW_CPU_CLOCK),
  task_clock: software(perf.PERF_COUNT_SW_TASK_CLOCK),
};

export type ProfileMetric = keyof typeof METRICS;

export function isSoftwareMetric(metric: ProfileMetric): boolean {
  return METRICS[metric].type === perf.PERF_TYPE_SOFTWARE;
}
