import { cString } from "../bytes";
import { Link } from "../handles/link";
import type { BpfMap } from "../handles/map";
import { readToEnd } from "../host/files";
import type { Host } from "../host/host";
import { kernelBtf } from "../host/kernel-btf";
import * as insn from "../insn/assemble";
import { instructionCount } from "../insn/instruction";
import { loadProgram } from "../sys/create";
import { encodeStruct } from "../sys/struct";
import {
  BPF_ADD,
  BPF_JEQ,
  BPF_PROG_TYPE_TRACING,
  BPF_TRACE_ITER,
  bpf_func_id_names,
  bpf_iter_link_info,
} from "../uapi/bpf";

export const COOKIE_BYTES = 8;

/** Where `struct bpf_iter__bpf_sk_storage_map` has its pointers. `meta` begins with the output. */
const CONTEXT = { meta: 0, socket: 16, value: 24 };
const [SEQ, SOCKET, VALUE, FRAME] = [6, 7, 8, 10];

/**
 * The values of an sk_storage map, by socket cookie. sock_diag gives them only for TCP, so a small
 * iterator reads them from the map. That takes the kernel's BTF, CAP_BPF and CAP_PERFMON.
 */
export function readSocketStorage(map: BpfMap, host: Host): Map<bigint, Buffer> {
  const { value_size } = map.info();
  const insns = reporter(value_size);
  using program = loadProgram({
    prog_type: BPF_PROG_TYPE_TRACING,
    prog_name: "socket_storage",
    expected_attach_type: BPF_TRACE_ITER,
    attach_btf_id: host.get(kernelBtf).find("bpf_iter_bpf_sk_storage_map", "func"),
    insns,
    insn_cnt: instructionCount(insns),
    license: cString("Dual MIT/GPL"),
  });
  const iter_info = encodeStruct(bpf_iter_link_info, { "map.map_fd": map.fd.number });
  using link = Link.create({
    prog_fd: program.number,
    attach_type: BPF_TRACE_ITER,
    iter_info,
    iter_info_len: iter_info.length,
  });
  using output = link.iterate();
  const bytes = readToEnd(output.number, "an iterator");
  const values = new Map<bigint, Buffer>();
  for (let at = COOKIE_BYTES; at < bytes.length; at += value_size + COOKIE_BYTES) {
    values.set(bytes.readBigUInt64LE(at - COOKIE_BYTES), bytes.subarray(at, at + value_size));
  }
  return values;
}

/** Writes each socket's cookie and then its value. */
function reporter(valueSize: number): Buffer {
  const call = (helper: string): insn.Statement =>
    insn.callHelper(bpf_func_id_names.indexOf(helper));
  const write = (length: number): insn.Statement =>
    [insn.moveRegister(1, SEQ), insn.moveConstant(3, length), call("seq_write")].flat();
  const report = [
    insn.moveRegister(1, SOCKET),
    call("get_socket_cookie"),
    insn.store64(FRAME, -COOKIE_BYTES, 0),
    insn.moveRegister(2, FRAME),
    insn.computeConstant(BPF_ADD, 2, -COOKIE_BYTES),
    write(COOKIE_BYTES),
    insn.moveRegister(2, VALUE),
    write(valueSize),
  ].flat();
  return insn.assemble(
    insn.load64(SEQ, 1, CONTEXT.meta),
    insn.load64(SEQ, SEQ, 0),
    insn.load64(SOCKET, 1, CONTEXT.socket),
    insn.load64(VALUE, 1, CONTEXT.value),
    // The last call has neither.
    insn.jumpIf(BPF_JEQ, SOCKET, 0, report.length + 1),
    insn.jumpIf(BPF_JEQ, VALUE, 0, report.length),
    report,
    insn.moveConstant(0, 0),
    insn.exit,
  );
}
