import { definedMembers } from "../base/records";
import { type Value, valueDecoder } from "../btf/value/decode";
import { type BoundDevice, boundDevice } from "../host/devices";
import { fdDetailsReader } from "../host/fd-details";
import { Host } from "../host/host";
import { type DescribeOptions, type References, referencesTo } from "../host/references";
import type { Fd } from "../sys/fd";
import { bootTime } from "../sys/process";
import { bpf_prog_type_names } from "../uapi/bpf";
import { typeName } from "../uapi/names";
import type { ProgramInfo } from "./info";
import { programInfoReader } from "./info-reader";
import { programMetadata } from "./metadata";

/** The part of a description that `prog dump` also prints, when it shows several programs. */
export type ProgramHeader = {
  readonly id: number;
  /** Such as `xdp`, or a number for a type that is newer than tsbpf. */
  readonly type: string | number;
  readonly name?: string | undefined;
  readonly tag: string;
  readonly gpl_compatible: boolean;
  readonly run_time_ns?: bigint | undefined;
  readonly run_cnt?: bigint | undefined;
  readonly recursion_misses?: bigint | undefined;
};

/** A record of `-j prog show`. */
export type ProgramDescription = ProgramHeader &
  References & {
    readonly dev?: BoundDevice | undefined;
    /** In seconds since the epoch. */
    readonly loaded_at?: number | undefined;
    readonly uid?: number | undefined;
    readonly orphaned: boolean;
    readonly bytes_xlated: number;
    readonly jited: boolean;
    readonly bytes_jited?: number | undefined;
    readonly bytes_memlock?: number | undefined;
    readonly map_ids?: readonly number[] | undefined;
    readonly btf_id?: number | undefined;
    /** Its read-only variables named `bpf_metadata_*`, without that prefix. */
    readonly metadata?: Readonly<Record<string, Value>> | undefined;
  };

export function programHeader(name: string, info: ProgramInfo): ProgramHeader {
  return {
    id: info.id,
    type: typeName(bpf_prog_type_names, info.type),
    name: name || undefined,
    tag: info.tag.toString("hex"),
    gpl_compatible: info.gpl_compatible === 1,
    run_time_ns: info.run_time_ns || undefined,
    run_cnt: info.run_time_ns ? info.run_cnt : undefined,
    recursion_misses: info.recursion_misses || undefined,
  };
}

export function describeProgram(fd: Fd, options: DescribeOptions): ProgramDescription {
  using host = new Host(options.host);
  const { info, name, mapIds } = host.get(programInfoReader)(fd);
  const { load_time } = info;
  const memlock = host.get(fdDetailsReader)(fd)("memlock");
  const { pinned, pids } = referencesTo("prog", info.id, host, options);
  const metadata = programMetadata(mapIds, host)?.map(
    ({ name, btf, type, bytes }) => [name, valueDecoder(btf, type)(bytes)] as const,
  );
  return definedMembers(programHeader(name, info), {
    dev: boundDevice(info),
    loaded_at: load_time ? Number((host.get(bootTime) + load_time) / 1_000_000_000n) : undefined,
    uid: load_time ? info.created_by_uid : undefined,
    orphaned: info.orphaned,
    bytes_xlated: info.xlated_prog_len,
    jited: info.jited_prog_len > 0,
    bytes_jited: info.jited_prog_len || undefined,
    bytes_memlock: memlock === undefined ? undefined : Number(memlock),
    map_ids: mapIds.length > 0 ? mapIds : undefined,
    btf_id: info.btf_id || undefined,
    pinned,
    pids,
    metadata: metadata && Object.fromEntries(metadata),
  });
}
