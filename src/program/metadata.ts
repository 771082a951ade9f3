import { ifPossible } from "../base/errors";
import { Btf } from "../btf/btf";
import type { TypeId } from "../btf/types";
import { btfCache } from "../host/btf/cache";
import type { Host } from "../host/host";
import { BpfMap } from "../map/map";
import { BPF_MAP_TYPE_ARRAY } from "../uapi/bpf";

const METADATA_PREFIX = "bpf_metadata_";

/** A read-only variable named `bpf_metadata_NAME`, undecoded. */
export interface MetadataVariable {
  readonly name: string;
  /** The map that has it. */
  readonly mapId: number;
  readonly btf: Btf;
  readonly type: TypeId;
  readonly bytes: Buffer;
}

type Metadata = readonly MetadataVariable[];

/** What each map turned out to hold: false if it is no .rodata. Programs share their maps. */
function examinedMaps(): Map<number, Metadata | undefined | false> {
  return new Map();
}

/** In a long listing, one search of all BTF is cheaper than opening every map, and mostly finds none. */
const MAPS_BEFORE_SEARCHING = 100;

function anyMetadata(host: Host): boolean {
  return ifPossible(() => host.get(btfCache).anyMentions(METADATA_PREFIX)) ?? true;
}

/** As in bpftool, only a program's first .rodata map counts. */
export function programMetadata(mapIds: readonly number[], host: Host): Metadata | undefined {
  const examined = host.get(examinedMaps);
  if (examined.size >= MAPS_BEFORE_SEARCHING && !host.get(anyMetadata)) return undefined;
  for (const id of mapIds) {
    if (!examined.has(id))
      examined.set(
        id,
        ifPossible(() => examine(id, host)),
      );
    const found = examined.get(id);
    if (found !== false) return found;
  }
  return undefined;
}

function examine(mapId: number, host: Host): Metadata | undefined | false {
  using map = BpfMap.byId(mapId, "read");
  const { type, max_entries, name, btf_id, btf_value_type_id } = map.info();
  const isSection = type === BPF_MAP_TYPE_ARRAY && max_entries === 1 && btf_value_type_id !== 0;
  if (!isSection || !name.includes(".rodata")) return false;
  // Few programs have any, so the bytes are searched before they are parsed.
  const btf = host.get(btfCache).bytes(btf_id);
  if (!btf.includes(METADATA_PREFIX)) return undefined;
  return readVariables(map, new Btf(btf));
}

function readVariables(map: BpfMap, btf: Btf): Metadata | undefined {
  const { id: mapId, btf_value_type_id } = map.info();
  const section = btf.type(btf_value_type_id);
  const data = map.lookup(0);
  if (section.kind !== "datasec" || !data) return undefined;
  const variables = section.entries.flatMap(({ type, offset }) => {
    const { name } = btf.type(type);
    if (!name.startsWith(METADATA_PREFIX)) return [];
    return {
      name: name.slice(METADATA_PREFIX.length),
      mapId,
      btf,
      type,
      bytes: data.subarray(offset),
    };
  });
  return variables.length > 0 ? variables : undefined;
}
