// Copies of live maps, so that a test run reads their contents and changes nothing.

import { u32Bytes } from "../../base/bytes";
import { ifPossible, within } from "../../base/errors";
import { fdDetailsReader } from "../../host/fd-details";
import { Host } from "../../host/host";
import { possibleCpuCount } from "../../host/kernel/cpus";
import { isLru } from "../../map/bulk/lru-write";
import { mapEntries, readBatches } from "../../map/bulk/read";
import { writeBatches } from "../../map/bulk/write";
import { BpfMap } from "../../map/map";
import { mapTypeName } from "../../map/traits";
import { Program } from "../../program/program";
import { createMap } from "../../sys/create";
import { openById } from "../../sys/objects";
import type { Resources } from "../../sys/resources";
import { BPF_F_NO_COMMON_LRU } from "../../uapi/bpf";
import type { LoadedObject } from "../load/load";

/** Each CPU takes this many free entries of an LRU map for itself, and the map evicts for the rest. */
const LRU_SPARE = 128;

/** Undefined for a map that is not copied as a whole: `fillFrom` is for those. */
export function copyOf(live: BpfMap, owner: Resources): BpfMap | undefined {
  const { keys, values } = live.traits;
  if (values === "data" && keys !== "none" && !/storage/.test(mapTypeName(live.info().type))) {
    const copy = owner.add(emptyLike(live));
    writeBatches(copy, readBatches(live));
    using host = new Host();
    if (host.get(fdDetailsReader)(live.fd)("frozen") === "1") copy.freeze();
    return copy;
  }
  if (values !== "maps") return undefined;
  const inner = Array.from(mapEntries(live), ([key, id]) => {
    using map = BpfMap.byId(id.readUInt32LE(), "read");
    return [key, copyOf(map, owner) ?? owner.add(emptyLike(map))] as const;
  });
  if (!inner[0]) return undefined;
  const copy = owner.add(emptyLike(live, inner[0][1]));
  for (const [key, map] of inner) copy.update(key, map);
  return copy;
}

function emptyLike(live: BpfMap, inner?: BpfMap): BpfMap {
  const info = live.info();
  using btf = info.btf_id ? openById("btf", info.btf_id) : undefined;
  const { key_size, value_size, map_extra, btf_key_type_id, btf_value_type_id } = info;
  return new BpfMap(
    createMap({
      ...{ map_type: info.type, map_name: info.name, key_size, value_size, map_extra },
      max_entries: info.max_entries + (isLru(live) ? 2 * LRU_SPARE * possibleCpuCount() : 0),
      map_flags: info.map_flags & ~BPF_F_NO_COMMON_LRU,
      inner_map_fd: inner?.fd.number,
      ...(btf && { btf_fd: btf.number, btf_key_type_id, btf_value_type_id }),
    }),
  );
}

/** Gives the object's own map what it can of a live one, and says what it cannot. */
export function fillFrom(live: BpfMap, name: string, loaded: LoadedObject): string[] {
  const [own, type] = [loaded.map(name), mapTypeName(live.info().type)];
  if (/^(maps|kernel's)$/.test(live.traits.values) || type === "perf_event_array") return [];
  if (!/^(prog_array|devmap|cpumap)/.test(type))
    return [`'${name}' starts empty, since what a ${type} holds cannot be copied`];
  return within(`map '${name}'`, () =>
    [...mapEntries(live)].flatMap(([key, value]) => {
      if (type !== "prog_array") {
        // What follows the device or the queue's size is a program, which a test run does not reach.
        own.update(key, Buffer.concat([value.subarray(0, 4)], value.length));
        return [];
      }
      // The live programs would change the live maps.
      using held = ifPossible(() => Program.byId(value.readUInt32LE()));
      const [wanted, slot] = [held?.name(), key.readUInt32LE()];
      const same = loaded.programs.find(({ spec }) => spec.name === wanted);
      if (same) own.update(u32Bytes(slot), same.program);
      else own.delete(slot);
      return same ? [] : `slot ${slot} of '${name}' is empty, since the object has no '${wanted}'`;
    }),
  );
}
