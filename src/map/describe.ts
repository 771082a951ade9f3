import { definedMembers } from "../base/records";
import { type BoundDevice, boundDevice } from "../host/devices";
import { fdDetailsReader } from "../host/fd-details";
import { Host } from "../host/host";
import { type DescribeOptions, type References, referencesTo } from "../host/references";
import type { Fd } from "../sys/fd";
import { InfoReader } from "../sys/info-reader";
import { objectInfo } from "../sys/objects";
import type { Struct } from "../sys/struct";
import {
  BPF_MAP_TYPE_PROG_ARRAY,
  bpf_map_info,
  bpf_map_type_names,
  bpf_prog_type_names,
} from "../uapi/bpf";
import { typeName } from "../uapi/names";

/** The kernel's `struct bpf_map_info`. */
export type MapInfo = Struct<typeof bpf_map_info>;

/** The part of a description that `map dump` also prints, when it shows several maps. */
export type MapHeader = {
  readonly id: number;
  /** Such as `hash`, or a number for a type that is newer than tsbpf. */
  readonly type: string | number;
  readonly name?: string | undefined;
  readonly flags: number;
};

/** A record of `-j map show`. */
export type MapDescription = MapHeader &
  References & {
    readonly dev?: BoundDevice | undefined;
    readonly bytes_key: number;
    readonly bytes_value: number;
    readonly max_entries: number;
    readonly bytes_memlock?: number | undefined;
    readonly owner_prog_type?: string | number | undefined;
    readonly owner_jited?: boolean | undefined;
    /** 1 or 0. */
    readonly frozen: number;
    readonly btf_id?: number | undefined;
  };

export function mapHeader({ id, type, name, map_flags }: MapInfo): MapHeader {
  return {
    id,
    type: typeName(bpf_map_type_names, type),
    name: name || undefined,
    flags: map_flags,
  };
}

function mapInfoReader(): InfoReader<typeof bpf_map_info> {
  return new InfoReader(bpf_map_info);
}

export function describeMap(fd: Fd, options: DescribeOptions): MapDescription {
  using host = new Host(options.host);
  const reader = host.get(mapInfoReader);
  const info = reader.read(fd) ? reader.fields : objectInfo(fd, bpf_map_info);
  const details = host.get(fdDetailsReader)(fd);
  const memlock = details("memlock");
  const owner = info.type === BPF_MAP_TYPE_PROG_ARRAY ? details("owner_prog_type") : undefined;
  return definedMembers(
    mapHeader(info),
    {
      dev: boundDevice(info),
      bytes_key: info.key_size,
      bytes_value: info.value_size,
      max_entries: info.max_entries,
      bytes_memlock: memlock === undefined ? undefined : Number(memlock),
      owner_prog_type:
        owner === undefined ? undefined : typeName(bpf_prog_type_names, Number(owner)),
      owner_jited: owner === undefined ? undefined : details("owner_jited") === "1",
      frozen: Number(details("frozen") ?? 0),
      btf_id: info.btf_id || undefined,
    },
    referencesTo("map", info.id, host, options),
  );
}
