import { ifPossible } from "../base/errors";
import { btfCache } from "../host/btf/cache";
import type { Host } from "../host/host";
import type { Fd } from "../sys/fd";
import { InfoReader } from "../sys/info-reader";
import { programMapIds } from "../sys/program-info";
import { BPF_OBJ_NAME_LEN, bpf_func_info, bpf_prog_info } from "../uapi/bpf";
import { fullProgramName, type ProgramInfo, programInfo } from "./info";

/** The kernel lets a program use 64 maps; only binding adds more. */
const USUAL_MAPS = 64;
const TYPE_ID_WORD = bpf_func_info.fields.type_id[1] / 4;

export interface ProgramFacts {
  /** Valid until the next program is read. */
  readonly info: ProgramInfo;
  readonly name: string;
  readonly mapIds: number[];
}

/** What `info`, `name` and `mapIds` give, in one system call for each program of a listing. */
export function programInfoReader(host: Host): (fd: Fd) => ProgramFacts {
  const maps = new Uint32Array(USUAL_MAPS);
  const mainFunction = new Uint32Array(bpf_func_info.size / 4);
  const reader = new InfoReader(bpf_prog_info, {
    nr_map_ids: maps.length,
    map_ids: new Uint8Array(maps.buffer),
    nr_func_info: 1,
    func_info_rec_size: bpf_func_info.size,
    func_info: new Uint8Array(mainFunction.buffer),
  });

  const info = Object.assign(reader.fields, { orphaned: false });

  return (fd) => {
    mainFunction[TYPE_ID_WORD] = 0;
    if (!reader.read(fd) || info.nr_map_ids > maps.length) {
      const plain = programInfo(fd);
      return { info: plain, name: fullProgramName(fd, plain), mapIds: programMapIds(fd, plain) };
    }
    const mapIds: number[] = [];
    for (let i = 0; i < info.nr_map_ids; i++) mapIds.push(maps[i] as number);
    const { name } = info;
    const type = name.length === BPF_OBJ_NAME_LEN - 1 && mainFunction[TYPE_ID_WORD];
    const fullName = type && ifPossible(() => host.get(btfCache).typeName(info.btf_id, type));
    return { info, name: fullName || name, mapIds };
  };
}
