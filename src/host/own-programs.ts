import type { Btf } from "../btf/btf";
import { readToEnd } from "../file/input";
import { bpfOpen } from "../sys/bpf";
import { loadProgram } from "../sys/create";
import type { Fd } from "../sys/fd";
import { encodeStruct, type StructInput } from "../sys/struct";
import {
  BPF_ITER_CREATE,
  BPF_LINK_CREATE,
  BPF_PROG_TYPE_TRACING,
  BPF_TRACE_ITER,
  bpf_iter_link_info,
} from "../uapi/bpf";
import { iter_create_attr, link_create_attr } from "../uapi/bpf-attr";

/** A small tracing program that tsbpf has assembled, to learn what bpf(2) does not tell. */
export interface OwnProgram {
  readonly name: string;
  /** The kernel function that it attaches to; for an iterator, `bpf_iter_KIND`. */
  readonly target: string;
  readonly code: Buffer;
}

export function loadOwnProgram(
  { name, target, code }: OwnProgram,
  attachType: number,
  kernel: Btf,
): Fd {
  return loadProgram({
    prog_type: BPF_PROG_TYPE_TRACING,
    prog_name: name,
    expected_attach_type: attachType,
    attach_btf_id: kernel.find(target, "func"),
    insns: code,
  });
}

export function linkIteratorFd(program: Fd, scope?: StructInput<typeof bpf_iter_link_info>): Fd {
  const iter_info = scope && encodeStruct(bpf_iter_link_info, scope);
  return bpfOpen(BPF_LINK_CREATE, link_create_attr, {
    prog_fd: program.number,
    attach_type: BPF_TRACE_ITER,
    iter_info,
    iter_info_len: iter_info?.length,
  });
}

/** All that an iterator writes in one pass, over the elements of `map` if it is of that kind. */
export function runIterator(iterator: OwnProgram, kernel: Btf, map?: Fd): Buffer {
  using program = loadOwnProgram(iterator, BPF_TRACE_ITER, kernel);
  using link = linkIteratorFd(program, map && { "map.map_fd": map.number });
  return readIterator(link);
}

/** One pass of an iterator's link. */
export function readIterator(link: Fd): Buffer {
  using output = bpfOpen(BPF_ITER_CREATE, iter_create_attr, { link_fd: link.number });
  // After a million objects without output the kernel answers EAGAIN, which this reads past.
  return readToEnd(output.number, "an iterator");
}
