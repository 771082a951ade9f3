import { ifPossible } from "../base/errors";
import { readBtfById } from "../host/btf/handle";
import { checkedBpf, rawBpf } from "../sys/bpf";
import { Handle, openEach, openPinnedAs } from "../sys/handle";
import { objectIds, openById, requestInfo } from "../sys/objects";
import { decodeStruct, encodeStruct, type Struct } from "../sys/struct";
import { type RunOptions, type RunResult, testRun } from "../sys/test-run";
import {
  BPF_OBJ_GET_INFO_BY_FD,
  BPF_OBJ_NAME_LEN,
  BPF_PROG_STREAM_READ_BY_FD,
  BPF_STREAM_STDERR,
  BPF_STREAM_STDOUT,
  bpf_func_info,
  bpf_prog_info,
} from "../uapi/bpf";
import { info_attr, prog_stream_read_attr } from "../uapi/bpf-attr";
import { ENODEV } from "../uapi/errno";

/** The kernel's `struct bpf_prog_info`. */
export type ProgramInfo = Struct<typeof bpf_prog_info> & {
  /** The program was bound to a device that is gone, and the kernel tells nothing more of it. */
  orphaned: boolean;
};

/** A program writes to these with `bpf_stream_printk`, and the kernel reports its faults to stderr. */
export type ProgramStream = "stdout" | "stderr";

const STREAM_IDS = { stdout: BPF_STREAM_STDOUT, stderr: BPF_STREAM_STDERR };
/** More than the kernel keeps for one stream. */
const STREAM_BYTES = 128 * 1024;

/** A loaded BPF program. */
export class Program extends Handle {
  /** Opens the program with this id, which needs CAP_SYS_ADMIN. */
  static byId(id: number): Program {
    return new Program(openById("prog", id));
  }

  /** Opens the program that is pinned at this path. */
  static pinned(path: string): Program {
    return new Program(openPinnedAs("prog", path));
  }

  /** Lends each loaded program in turn; a handle is closed when the loop moves on. */
  static all(): Iterable<Program> {
    return openEach(objectIds("prog"), Program.byId);
  }

  /** What the kernel tells of it now, under the names of its struct. */
  info(): ProgramInfo {
    const info = encodeStruct(bpf_prog_info, {});
    const attr = encodeStruct(info_attr, { bpf_fd: this.fd.number, info_len: info.length, info });
    const result = rawBpf(BPF_OBJ_GET_INFO_BY_FD, attr);
    const orphaned = result === -ENODEV;
    if (!orphaned) checkedBpf(BPF_OBJ_GET_INFO_BY_FD, result);
    return Object.assign(decodeStruct(bpf_prog_info, info), { orphaned });
  }

  /** The name in full. The kernel keeps 15 characters; the program's BTF has the rest. */
  name(info: ProgramInfo = this.info()): string {
    if (info.name.length < BPF_OBJ_NAME_LEN - 1) return info.name;
    const fromBtf = ifPossible(() => {
      const type = this.mainFunctionType(info);
      return type && readBtfById(info.btf_id).type(type).name;
    });
    return fromBtf || info.name;
  }

  /** @internal The id of its main function in its BTF, if it has any. */
  mainFunctionType(info: ProgramInfo = this.info()): number | undefined {
    if (!info.btf_id || !info.nr_func_info) return undefined;
    const first = Buffer.allocUnsafe(info.func_info_rec_size);
    requestInfo(this.fd, bpf_prog_info, {
      nr_func_info: 1,
      func_info_rec_size: first.length,
      func_info: first,
    });
    return decodeStruct(bpf_func_info, first).type_id;
  }

  /** Runs the program in the kernel on the given input, without attaching it. */
  run(options: RunOptions = {}): RunResult {
    return testRun(this.fd, options);
  }

  /** Takes what is waiting in one of the program's streams. Linux has them from 6.17 on. */
  readStream(stream: ProgramStream): Buffer {
    const buffer = Buffer.alloc(STREAM_BYTES);
    const attr = encodeStruct(prog_stream_read_attr, {
      prog_fd: this.fd.number,
      stream_id: STREAM_IDS[stream],
      stream_buf: buffer,
      stream_buf_len: buffer.length,
    });
    const command = BPF_PROG_STREAM_READ_BY_FD;
    return buffer.subarray(0, checkedBpf(command, rawBpf(command, attr)));
  }

  /** The ids of the maps that the program uses or is bound to. */
  mapIds({ nr_map_ids }: ProgramInfo = this.info()): number[] {
    if (nr_map_ids === 0) return [];
    const map_ids = Buffer.allocUnsafe(4 * nr_map_ids);
    requestInfo(this.fd, bpf_prog_info, { nr_map_ids, map_ids });
    return Array.from({ length: nr_map_ids }, (_, index) => map_ids.readUInt32LE(4 * index));
  }
}
