import { pageSize } from "../../../native-shims/libc";
import { readCString } from "../../base/bytes";
import { ifPossible } from "../../base/errors";
import { fieldOffset } from "../../btf/lookup/field-offset";
import { fdDetailsReader } from "../../host/fd-details";
import type { Host } from "../../host/host";
import { readStructOps, structOpsType } from "../../link/struct-ops";
import { countEntries } from "../../map/bulk/count-and-clear";
import { BpfMap } from "../../map/map";
import { estimateMapMemory, measuredMapMemory } from "../../map/memory";
import { queueLengths } from "../../map/queue-lengths";
import { mapTypeName } from "../../map/traits";
import { fullMapName } from "../../program/map-name";
import { Mapping } from "../../sys/mmap";
import { BPF_F_RDONLY_PROG, BPF_MAP_TYPE_RINGBUF } from "../../uapi/bpf";
import type { Machine, MachineLink, MachineMap, MapSlot } from "../model";
import { sha256 } from "../snapshot/archive";
import { orUnseen } from "../unseen";
import { type MemoryGauge, memoryGauge } from "./memory";
import { mapContents, REDIRECTING_MAPS } from "./slots";

/** The value of a struct_ops map starts with a reference count and a state, of 32 bits each. */
const [STATE_OFFSET, IN_USE] = [4, 1];
/** The bits of a bloom filter's `map_extra`. */
const HASH_FUNCTIONS_MASK = 0xfn;

/** `all_but_lru` asks of an LRU map, which never refuses an entry and is often huge, only whether it is empty. */
export type EntryCounting = boolean | "all_but_lru";

export function readMaps(
  links: readonly MachineLink[],
  host: Host,
  withEntries: EntryCounting,
  unseen: string[],
  types?: readonly string[],
): Pick<Machine, "maps" | "slots" | "registrations"> {
  const linked = new Set(links.map(({ structOpsMapId }) => structOpsMapId));
  const slots: MapSlot[] = [];
  const registrations: Machine["registrations"][number][] = [];
  const maps = Array.from(BpfMap.all(), (map) => {
    if (types && !types.includes(mapTypeName(map.info().type))) return [];
    const record = readMap(map, host, host.get(memoryGauge), withEntries, unseen);
    const mapId = record.id;
    const contents = orUnseen(`what map ${mapId} refers to`, unseen, () => mapContents(map, host));
    for (const it of contents ?? []) slots.push({ mapId, ...it });
    const ops =
      record.type === "struct_ops" && ifPossible(() => registeredOps(map, linked.has(mapId), host));
    if (ops)
      registrations.push({
        mapId,
        ops,
        qdisc: ops === "Qdisc_ops" ? qdiscKind(map, host) : undefined,
      });
    if (withEntries && holdsConstants(record)) {
      const value = orUnseen(`the constants in map ${mapId}`, unseen, () => map.lookup(0));
      return { ...record, constantsHash: value && sha256().update(value).digest("hex") };
    }
    // The slots of a program array have just been read.
    return record.type === "prog_array" ? { ...record, entries: contents?.length } : record;
  }).flat();
  return { maps, slots, registrations };
}

export function readMap(
  map: BpfMap,
  host: Host,
  gauge: MemoryGauge,
  withEntries: EntryCounting,
  unseen: string[],
): MachineMap {
  const { id, type, key_size, value_size, max_entries, map_flags, map_extra } = map.info();
  const details = host.get(fdDetailsReader)(map.fd);
  const memlock = details("memlock");
  const attempt = <T>(action: () => T): T | undefined =>
    orUnseen(`how full map ${id} is`, unseen, action);
  const record = {
    id,
    type: mapTypeName(type),
    name: fullMapName(map, host),
    keySize: key_size,
    valueSize: value_size,
    maxEntries: max_entries,
    flags: map_flags,
    frozen: details("frozen") === "1",
    entries: withEntries ? attempt(() => entriesOf(map, host, withEntries)) : undefined,
    unread: type === BPF_MAP_TYPE_RINGBUF ? attempt(() => unreadBytes(id, max_entries)) : undefined,
  };
  if (!gauge.measures) {
    const hashFunctions = Number(map_extra & HASH_FUNCTIONS_MASK);
    return { ...record, ...estimateMapMemory({ ...record, hashFunctions }, gauge) };
  }
  if (memlock === undefined) return record;
  return { ...record, ...measuredMapMemory(record.type, Number(memlock)) };
}

function entriesOf(map: BpfMap, host: Host, counting: EntryCounting): number | undefined {
  const { id, type, value_size } = map.info();
  const name = mapTypeName(type);
  if (name === "queue" || name === "stack") return host.get(queueLengths).get(id);
  if (!canFillUp(map, name) || hidesSlots(type, value_size)) return undefined;
  if (counting === "all_but_lru" && name.startsWith("lru_")) return map.nextKey() ? undefined : 0;
  return countEntries(map);
}

/** A program's tag does not cover these, although they decide what it does. */
function holdsConstants({ type, maxEntries, frozen, flags }: MachineMap): boolean {
  return type === "array" && maxEntries === 1 && frozen && (flags & BPF_F_RDONLY_PROG) !== 0;
}

function canFillUp({ traits: { keys, values } }: BpfMap, type: string): boolean {
  if (keys === "slots")
    return values === "programs" || values === "maps" || REDIRECTING_MAPS.includes(type);
  return keys === "buckets" || keys === "trie" || keys === "ids" || values === "handles";
}

/** The kernel lets nobody look into these. */
function hidesSlots(type: number, valueSize: number): boolean {
  const name = mapTypeName(type);
  if (name === "sockmap" || name === "reuseport_sockarray") return valueSize !== 8;
  return ["perf_event_array", "cgroup_array", "xskmap"].includes(name);
}

/** It looks at the two positions, and takes nothing from the ring's reader. */
function unreadBytes(id: number, size: number): number {
  // The kernel maps nothing through a read-only fd.
  using map = BpfMap.byId(id);
  const page = pageSize();
  const position = (offset: number): bigint => {
    using mapping = new Mapping(map.fd, { length: page, offset });
    return mapping.view(0, 8).readBigUInt64LE();
  };
  // In this order a busy ring never seems fuller than it was.
  const produced = position(page);
  return Math.min(Math.max(Number(produced - position(0)), 0), size);
}

function qdiscKind(map: BpfMap, host: Host): string | undefined {
  const { btf, id } = structOpsType(map, host);
  const at = fieldOffset(btf, `${btf.type(id).name}.data`) + fieldOffset(btf, "Qdisc_ops.id");
  return ifPossible(() => readCString(readStructOps(map), at));
}

/** The kernel's name for what a struct_ops map implements, if the kernel is using the map. */
function registeredOps(map: BpfMap, hasLink: boolean, host: Host): string | undefined {
  const isInUse = hasLink || readStructOps(map).readUInt32LE(STATE_OFFSET) === IN_USE;
  return isInUse ? structOpsType(map, host).opsName : undefined;
}
