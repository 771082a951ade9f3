import { kernelBtf } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { runIterator } from "../../host/own-programs";
import * as insn from "../../insn/assemble";
import type { BpfMap } from "../../map/map";
import { BPF_JEQ } from "../../uapi/bpf";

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
  const iterator = {
    name: "socket_storage",
    target: "bpf_iter_bpf_sk_storage_map",
    code: reporter(value_size),
  };
  const bytes = runIterator(iterator, host.get(kernelBtf), map.fd);
  const values = new Map<bigint, Buffer>();
  for (let at = COOKIE_BYTES; at < bytes.length; at += value_size + COOKIE_BYTES) {
    values.set(bytes.readBigUInt64LE(at - COOKIE_BYTES), bytes.subarray(at, at + value_size));
  }
  return values;
}

/** Writes each socket's cookie and then its value. */
function reporter(valueSize: number): Buffer {
  const write = (length: number): insn.Statement =>
    [insn.moveRegister(1, SEQ), insn.moveConstant(3, length), insn.callHelper("seq_write")].flat();
  const report = [
    insn.moveRegister(1, SOCKET),
    insn.callHelper("get_socket_cookie"),
    insn.store(8, FRAME, -COOKIE_BYTES, 0),
    insn.pointTo(2, FRAME, -COOKIE_BYTES),
    write(COOKIE_BYTES),
    insn.moveRegister(2, VALUE),
    write(valueSize),
  ].flat();
  return insn.assemble(
    insn.load(8, SEQ, 1, CONTEXT.meta),
    insn.load(8, SEQ, SEQ, 0),
    insn.load(8, SOCKET, 1, CONTEXT.socket),
    insn.load(8, VALUE, 1, CONTEXT.value),
    // The last call has neither.
    insn.unless([SOCKET, BPF_JEQ, 0], insn.unless([VALUE, BPF_JEQ, 0], report)),
    insn.moveConstant(0, 0),
    insn.exit,
  );
}
