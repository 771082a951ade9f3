import { ifPossible } from "../base/errors";
import { readTextIfPossible } from "../file/input";
import { fdDetailsReader } from "../host/fd-details";
import { Host } from "../host/host";
import { countEntries } from "../map/bulk/count-and-clear";
import { BpfMap } from "../map/map";
import { mapTypeName } from "../map/traits";
import { Program } from "../program/program";
import type { Fd } from "../sys/fd";
import { bootTime } from "../sys/process";
import { identify } from "./identity";
import { placedLinks } from "./links";

export type MetricLabels = Readonly<Record<string, string>>;

export interface MetricFamily {
  readonly name: string;
  readonly type: "counter" | "gauge";
  readonly help: string;
  readonly samples: readonly { readonly labels: MetricLabels; readonly value: number | bigint }[];
}

export interface MetricsOptions {
  /** Also counts the entries of maps that can fill up, which means reading all of them. */
  readonly entries?: boolean | undefined;
}

/** By Prometheus's convention, the names of counters and no others end in `_total`. */
const HELP = {
  stats_sysctl_enabled: "Whether kernel.bpf_stats_enabled makes the kernel count runs.",
  programs: "Loaded BPF programs.",
  maps: "BPF maps.",
  links: "BPF links.",
  program_info: "A loaded program, with its tag and the user who loaded it.",
  program_load_timestamp_seconds: "When the program was loaded.",
  program_runs_total: "Runs of the program while statistics were on.",
  program_run_seconds_total: "Time spent in the program while statistics were on.",
  program_recursion_misses_total: "Runs that were skipped because the program was already running.",
  program_memory_bytes: "Memory that the program takes.",
  program_map_info: "A map that a program uses.",
  map_memory_bytes: "Memory that the map takes.",
  map_max_entries: "Capacity of the map, which for a ring buffer is in bytes.",
  map_entries: "Entries in the map.",
  link_info: "A link, with its program and its hook.",
};

type MetricName = keyof typeof HELP;
type Recorder = (
  name: MetricName,
  labels: MetricLabels,
  value: number | bigint | undefined,
) => void;

/**
 * The machine's programs, maps and links. A family that has no sample is left out.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export function collectMetrics(options: MetricsOptions = {}): MetricFamily[] {
  using host = new Host();
  const samples = new Map<string, MetricFamily["samples"][number][]>(
    Object.keys(HELP).map((name) => [name, []]),
  );
  const record: Recorder = (name, labels, value) => {
    if (value !== undefined) samples.get(name)?.push({ labels, value });
  };
  const sysctl = readTextIfPossible("/proc/sys/kernel/bpf_stats_enabled");
  record("stats_sysctl_enabled", {}, sysctl === undefined ? undefined : Number(sysctl));
  recordPrograms(record, host);
  recordMaps(record, host, options);
  recordLinks(record, host);
  return Object.entries(HELP)
    .map(([name, help]): MetricFamily => {
      const type = name.endsWith("_total") ? "counter" : "gauge";
      return { name: `tsbpf_${name}`, type, help, samples: samples.get(name) ?? [] };
    })
    .filter((family) => family.samples.length > 0);
}

function recordPrograms(record: Recorder, host: Host): void {
  let count = 0;
  for (const program of Program.all()) {
    const info = program.info();
    const { id, type, name } = identify(program, info);
    const labels = { id: `${id}`, type, name };
    const [tag, uid] = [info.tag.toString("hex"), `${info.created_by_uid}`];
    record("program_info", { id: labels.id, type, name, tag, uid }, 1);
    const loaded = (host.get(bootTime) + info.load_time) / 1_000_000_000n;
    record("program_load_timestamp_seconds", labels, loaded);
    record("program_runs_total", labels, info.run_cnt);
    record("program_run_seconds_total", labels, Number(info.run_time_ns) / 1e9);
    record("program_recursion_misses_total", labels, info.recursion_misses);
    record("program_memory_bytes", labels, memoryOf(program.fd, host));
    for (const mapId of program.mapIds(info)) {
      record("program_map_info", { program_id: labels.id, map_id: `${mapId}` }, 1);
    }
    count++;
  }
  record("programs", {}, count);
}

function recordMaps(record: Recorder, host: Host, { entries }: MetricsOptions): void {
  let count = 0;
  for (const map of BpfMap.all()) {
    const { id, type, name, max_entries } = map.info();
    const labels = { id: `${id}`, type: mapTypeName(type), name };
    record("map_memory_bytes", labels, memoryOf(map.fd, host));
    record("map_max_entries", labels, max_entries);
    if (entries && canFillUp(map)) {
      record(
        "map_entries",
        labels,
        ifPossible(() => countEntries(map)),
      );
    }
    count++;
  }
  record("maps", {}, count);
}

function canFillUp({ traits: { keys, values } }: BpfMap): boolean {
  if (keys === "slots") return values === "programs" || values === "maps";
  return keys === "buckets" || keys === "trie" || keys === "ids" || values === "handles";
}

function recordLinks(record: Recorder, host: Host): void {
  const links = placedLinks(host);
  for (const { id, type, programId, hook } of links) {
    const place = { hook: hook?.type ?? "", target: hook?.target ?? "" };
    record("link_info", { id: `${id}`, type, program_id: `${programId}`, ...place }, 1);
  }
  record("links", {}, links.length);
}

function memoryOf(fd: Fd, host: Host): bigint | undefined {
  const bytes = host.get(fdDetailsReader)(fd)("memlock");
  return bytes === undefined ? undefined : BigInt(bytes);
}
