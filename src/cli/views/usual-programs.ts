// The records of `programRecord`, with little code to load: no handles, no errors, no parsed BTF.
// These functions throw on any failure, and on anything that takes more code to describe.
import { rawSyscall } from "../../../native-shims/libc";
import { nameOfType, stringsOf } from "../../btf/glance";
import { readU32 } from "../../bytes";
import { USUAL_MAPS } from "../../handles/program-survey";
import { findHolders } from "../../host/holders";
import { readProcFile } from "../../host/processes";
import { rawBpf } from "../../sys/bpf";
import { parseFdDetails } from "../../sys/fd";
import { callWithId, foundId } from "../../sys/objects";
import { bootTime } from "../../sys/process";
import { encodeStruct, readField, type StructInput } from "../../sys/struct";
import * as uapi from "../../uapi/bpf";
import { info_attr } from "../../uapi/bpf-attr";
import { ENOENT } from "../../uapi/errno";
import type { Layout } from "../../uapi/layout";
import { METADATA_PREFIX } from "./metadata";
import { type ProgramRecord, type RecordedFacts, recordOf } from "./program";

/** A longer listing gains more from streaming and from the other way's savings for each program. */
const MOST_PROGRAMS = 100;
const MOST_BTF_BYTES = 1024 * 1024;

export function fewProgramIds(): number[] {
  const ids: number[] = [];
  for (let id = 0; ; ids.push(id)) {
    const result = callWithId(uapi.BPF_PROG_GET_NEXT_ID, id, 0);
    if (result === -ENOENT) return ids;
    assume(result === 0 && ids.length < MOST_PROGRAMS);
    id = foundId();
  }
}

export function usualProgramRecords(ids: readonly number[]): ProgramRecord[] {
  if (ids.length === 0) return [];
  const btfOf = btfReader();
  const programs = ids.map((id) =>
    withFd(uapi.BPF_PROG_GET_FD_BY_ID, id, 0, (fd) => ({
      facts: survey(fd, btfOf),
      memlock: parseFdDetails(readProcFile(`/proc/self/fdinfo/${fd}`) ?? "")("memlock"),
    })),
  );
  for (const id of new Set(programs.flatMap(({ facts }) => facts.mapIds))) {
    assume(!mayHoldMetadata(id, btfOf));
  }
  const holders = findHolders("prog");
  const booted = bootTime();
  return programs.map(({ facts, memlock }) =>
    recordOf(facts, { memlock, booted, pids: holders.get(facts.info.id) }),
  );
}

function survey(fd: number, btfOf: (id: number) => Buffer): RecordedFacts {
  const map_ids = Buffer.allocUnsafe(4 * USUAL_MAPS);
  const func_info = encodeStruct(uapi.bpf_func_info, {});
  const bytes = infoOf(fd, uapi.bpf_prog_info, {
    nr_map_ids: USUAL_MAPS,
    map_ids,
    nr_func_info: 1,
    func_info_rec_size: uapi.bpf_func_info.size,
    func_info,
  });
  const field = <N extends keyof typeof uapi.bpf_prog_info.fields>(name: N) =>
    readField(uapi.bpf_prog_info, bytes, name);
  const mapCount = field("nr_map_ids");
  assume(field("ifindex") === 0 && mapCount <= USUAL_MAPS);
  const mapIds: number[] = [];
  for (let i = 0; i < mapCount; i++) mapIds.push(readU32(map_ids, 4 * i));
  const name = field("name");
  const type =
    name.length === uapi.BPF_OBJ_NAME_LEN - 1 &&
    readField(uapi.bpf_func_info, func_info, "type_id");
  const fullName = type ? nameOfType(btfOf(field("btf_id")), type) : name;
  assume(fullName !== undefined);
  return {
    name: fullName || name,
    mapIds,
    info: {
      id: field("id"),
      type: field("type"),
      tag: field("tag"),
      gpl_compatible: field("gpl_compatible"),
      run_time_ns: field("run_time_ns"),
      run_cnt: field("run_cnt"),
      recursion_misses: field("recursion_misses"),
      load_time: field("load_time"),
      created_by_uid: field("created_by_uid"),
      orphaned: false,
      xlated_prog_len: field("xlated_prog_len"),
      jited_prog_len: field("jited_prog_len"),
      btf_id: field("btf_id"),
    },
  };
}

function mayHoldMetadata(mapId: number, btfOf: (id: number) => Buffer): boolean {
  const info = withFd(uapi.BPF_MAP_GET_FD_BY_ID, mapId, uapi.BPF_F_RDONLY, (fd) =>
    infoOf(fd, uapi.bpf_map_info, {}),
  );
  const btfId = readField(uapi.bpf_map_info, info, "btf_id");
  const isConstant = readField(uapi.bpf_map_info, info, "name").includes(".rodata");
  return btfId !== 0 && isConstant && stringsOf(btfOf(btfId)).includes(METADATA_PREFIX);
}

/** Gives a function whose result is valid until its next call. */
function btfReader(): (id: number) => Buffer {
  const btf = Buffer.allocUnsafeSlow(MOST_BTF_BYTES);
  let held: number | undefined;
  return (id) => {
    if (id === held) return btf;
    const info = withFd(uapi.BPF_BTF_GET_FD_BY_ID, id, 0, (fd) =>
      infoOf(fd, uapi.bpf_btf_info, { btf, btf_size: MOST_BTF_BYTES }),
    );
    assume(readField(uapi.bpf_btf_info, info, "btf_size") <= MOST_BTF_BYTES);
    held = id;
    return btf;
  };
}

function withFd<T>(command: number, id: number, flags: number, use: (fd: number) => T): T {
  const fd = callWithId(command, id, flags);
  assume(fd >= 0);
  try {
    return use(fd);
  } finally {
    rawSyscall("close", fd);
  }
}

function infoOf<L extends Layout>(fd: number, layout: L, request: StructInput<L>): Buffer {
  const info = encodeStruct(layout, request);
  const attr = encodeStruct(info_attr, { bpf_fd: fd, info_len: layout.size, info });
  assume(rawBpf(uapi.BPF_OBJ_GET_INFO_BY_FD, attr) === 0);
  return info;
}

function assume(isSo: boolean): void {
  if (!isSo) throw new Error("this listing is not a usual one");
}
