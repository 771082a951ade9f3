import { viewOf } from "../base/bytes";
import { BPF_OBJ_GET_INFO_BY_FD } from "../uapi/bpf";
import { info_attr } from "../uapi/bpf-attr";
import type { Layout } from "../uapi/layout";
import { rawBpf } from "./bpf";
import type { Fd } from "./fd";
import { encodeStruct, liveStruct, type Struct, type StructInput } from "./struct";

const FD_OFFSET = info_attr.fields.bpf_fd[1];
const LENGTH_OFFSET = info_attr.fields.info_len[1];

/** One request for info, prepared once and put to many objects. It allocates nothing. */
export class InfoReader<L extends Layout> {
  /** The last answer. The next one takes its place. */
  readonly fields: Struct<L>;
  private readonly info: Buffer;
  private readonly request: Buffer;
  private readonly attr: Buffer;
  private readonly attrView: DataView;

  constructor(layout: L, request: StructInput<L> = {}) {
    this.request = encodeStruct(layout, request);
    this.info = encodeStruct(layout, {});
    this.fields = liveStruct(layout, this.info);
    this.attr = encodeStruct(info_attr, { info: this.info });
    this.attrView = viewOf(this.attr);
  }

  /** False if the kernel refuses. */
  read(fd: Fd): boolean {
    this.info.set(this.request);
    this.attrView.setUint32(FD_OFFSET, fd.number, true);
    this.attrView.setUint32(LENGTH_OFFSET, this.info.length, true);
    return rawBpf(BPF_OBJ_GET_INFO_BY_FD, this.attr) === 0;
  }
}
