import { groupBy } from "../base/records";
import { readTextIfPossible } from "../file/input";
import type { Hook } from "../link/hook/hook";
import { hookName } from "../link/hook/wording";
import { diagnose } from "../machine/doctor/doctor";
import { SEVERITIES } from "../machine/doctor/finding";
import { keyOf, type Machine } from "../machine/model";
import { findOwners, NO_OWNER } from "../machine/owners";
import { readMachine } from "../machine/read/read";
import { ReferenceGraph } from "../machine/references";
import { type Estimated, type MemoryFigure, totalMemory } from "../map/memory";
import { isCountedInCaller, tailCalled } from "./activity";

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
  program_counted_in_caller_info:
    "A tail-called program or an extension, whose runs count as its caller's.",
  program_memory_bytes: "Memory that the program takes.",
  program_map_info: "A map that a program uses.",
  map_memory_bytes:
    "Memory that the map takes. The label estimated marks what the kernel did not measure.",
  map_max_entries: "Capacity of the map, which for a ring buffer is in bytes.",
  map_entries: "Entries in the map.",
  map_unread_bytes: "Bytes that wait in a ring buffer.",
  link_info: "A link, with its program and its hook.",
  attachment_info: "A program on a device, a cgroup or a perf event, with a link or without.",
  pins: "Pins in every bpffs.",
  pin_info: "A pin, with the object that it keeps.",
  owner_info: "The pod, container, service, process, pins or hook that an object is there for.",
  owner_memory_bytes: "Memory of the programs and maps of one owner.",
  findings: "Findings of tsbpf doctor. Those on full and empty maps count only with entries.",
  finding_info: "A finding of tsbpf doctor, with its object.",
  unseen_info: "Something that could not be read, with the reason.",
};

type MetricName = keyof typeof HELP;
type Recorder = (
  name: MetricName,
  labels: MetricLabels,
  value: number | bigint | undefined,
) => void;

/**
 * The whole machine's objects, with their hooks, pins, owners and findings. A family that has no sample is left out.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export function collectMetrics(options: MetricsOptions = {}): MetricFamily[] {
  const machine = readMachine({ entries: options.entries, calls: true });
  const samples = new Map<string, MetricFamily["samples"][number][]>(
    Object.keys(HELP).map((name) => [name, []]),
  );
  const record: Recorder = (name, labels, value) => {
    if (value !== undefined) samples.get(name)?.push({ labels, value });
  };
  const sysctl = readTextIfPossible("/proc/sys/kernel/bpf_stats_enabled");
  record("stats_sysctl_enabled", {}, sysctl === undefined ? undefined : Number(sysctl));
  recordPrograms(record, machine);
  recordMaps(record, machine, options);
  recordHooks(record, machine);
  recordOwners(record, machine);
  recordFindings(record, machine);
  return Object.entries(HELP)
    .map(([name, help]): MetricFamily => {
      const type = name.endsWith("_total") ? "counter" : "gauge";
      return { name: `tsbpf_${name}`, type, help, samples: samples.get(name) ?? [] };
    })
    .filter((family) => family.samples.length > 0);
}

function recordPrograms(record: Recorder, { programs, slots }: Machine): void {
  const called = tailCalled(slots);
  for (const it of programs) {
    const labels = { id: `${it.id}`, type: it.type, name: it.name };
    record("program_info", { ...labels, tag: it.tag, uid: `${it.uid}` }, 1);
    record("program_load_timestamp_seconds", labels, BigInt(it.loadedAt));
    record("program_runs_total", labels, it.runs);
    record("program_run_seconds_total", labels, Number(it.runTimeNs) / 1e9);
    record("program_recursion_misses_total", labels, it.recursionMisses);
    if (isCountedInCaller(it, called)) record("program_counted_in_caller_info", labels, 1);
    record("program_memory_bytes", labels, exact(it.memory));
    for (const mapId of it.mapIds) {
      record("program_map_info", { program_id: labels.id, map_id: `${mapId}` }, 1);
    }
  }
  record("programs", {}, programs.length);
}

function recordMaps(record: Recorder, { maps }: Machine, { entries }: MetricsOptions): void {
  for (const it of maps) {
    const labels = { id: `${it.id}`, type: it.type, name: it.name };
    record("map_memory_bytes", marked(labels, it.estimated), exact(it.memory));
    record("map_max_entries", labels, it.maxEntries);
    if (entries) record("map_entries", labels, it.entries);
    record("map_unread_bytes", labels, it.unread);
  }
  record("maps", {}, maps.length);
}

function recordHooks(record: Recorder, { links, attachments, namespaces }: Machine): void {
  const byInode = new Map(namespaces.map((it) => [it.inode, it]));
  const placeOf = (hook: Hook | undefined): { hook: string; target: string } => {
    const { type = "", target = "" } = hook ? hookName(hook, byInode) : {};
    return { hook: type, target };
  };
  for (const { id, type, programId, hook } of links)
    record("link_info", { id: `${id}`, type, program_id: `${programId}`, ...placeOf(hook) }, 1);
  record("links", {}, links.length);
  // A program can be on one hook twice, and a series cannot.
  const places = attachments.map((it) => ({ program_id: `${it.programId}`, ...placeOf(it.hook) }));
  for (const labels of new Map(places.map((it) => [JSON.stringify(it), it])).values())
    record("attachment_info", labels, 1);
}

function recordOwners(record: Recorder, machine: Machine): void {
  // A byte that is not UTF-8 reads as the four characters for it do, and a series cannot come twice.
  const pins = new Map(machine.pins.map((it) => [`${keyOf(it)} ${it.path}`, it]));
  for (const { kind, id, path } of pins.values())
    record("pin_info", { kind, id: `${id}`, path }, 1);
  record("pins", {}, machine.pins.length);
  const graph = new ReferenceGraph(machine);
  const owners = findOwners(graph);
  const owned: (MemoryFigure & { owner: string })[] = [];
  for (const [kind, all] of [
    ["program", machine.programs],
    ["map", machine.maps],
  ] as const) {
    for (const { id, name } of all) {
      const owner = owners.get(keyOf({ kind, id })) ?? NO_OWNER;
      record("owner_info", { kind, id: `${id}`, name, owner }, 1);
      owned.push({ owner, ...graph.memory({ kind, id }) });
    }
  }
  for (const [owner, parts] of groupBy(owned, (it) => it.owner)) {
    const { memory, estimated } = totalMemory(parts);
    record("owner_memory_bytes", marked({ owner }, estimated), memory);
  }
}

function recordFindings(record: Recorder, machine: Machine): void {
  const findings = diagnose(machine);
  for (const { check, severity, kind, id, name } of findings) {
    record("finding_info", { check, severity, kind, id: `${id}`, name }, 1);
  }
  for (const severity of SEVERITIES) {
    record("findings", { severity }, findings.filter((it) => it.severity === severity).length);
  }
  for (const what of new Set(machine.unseen)) record("unseen_info", { what }, 1);
}

function marked(labels: MetricLabels, estimated: Estimated | undefined): MetricLabels {
  return estimated ? { ...labels, estimated } : labels;
}

function exact(bytes: number | undefined): bigint | undefined {
  return bytes === undefined ? undefined : BigInt(bytes);
}
