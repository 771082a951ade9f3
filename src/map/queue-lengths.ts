import type { Btf } from "../btf/btf";
import { fieldOffset } from "../btf/lookup/field-offset";
import { kernelBtf } from "../host/btf/kernel";
import type { Host } from "../host/host";
import { runIterator } from "../host/own-programs";
import * as asm from "../insn/assemble";
import {
  BPF_ADD,
  BPF_JEQ,
  BPF_JNE,
  BPF_MAP_TYPE_QUEUE,
  BPF_MAP_TYPE_STACK,
  bpf_func_id_names,
} from "../uapi/bpf";

const [CONTEXT, MAP, FRAME] = [6, 7, 10];
/** A record has these, of 32 bits each. `size` is one more than the capacity. */
const FIELDS = ["map.id", "head", "tail", "size"];
const RECORD_BYTES = 4 * FIELDS.length;

/**
 * How many entries each queue and stack holds, by its id. bpf(2) tells that only to a reader that
 * takes them, so a small iterator over maps reads it from the kernel's own struct.
 */
export function queueLengths(host: Host): ReadonlyMap<number, number> {
  const btf = host.get(kernelBtf);
  const code = reporter(btf);
  const output = runIterator({ name: "tsbpf_queues", target: "bpf_iter_bpf_map", code }, btf);
  const lengths = new Map<number, number>();
  for (let at = 0; at < output.length; at += RECORD_BYTES) {
    const [id = 0, head = 0, tail = 0, size = 1] = FIELDS.map((_, index) =>
      output.readUInt32LE(at + 4 * index),
    );
    lengths.set(id, (head - tail + size) % size);
  }
  return lengths;
}

function reporter(btf: Btf): Buffer {
  const offset = (field: string): number => fieldOffset(btf, field);
  const address = (dst: number, base: number, distance: number): asm.Statement =>
    [asm.moveRegister(dst, base), asm.computeConstant(BPF_ADD, dst, distance)].flat();
  const end = [asm.moveConstant(0, 0), asm.exit].flat();
  return asm.assemble(
    asm.moveRegister(CONTEXT, 1),
    asm.load64(MAP, CONTEXT, offset("bpf_iter__bpf_map.map")),
    // The last call has no map.
    asm.jumpIf(BPF_JNE, MAP, 0, end.length),
    end,
    asm.load32(1, MAP, offset("bpf_map.map_type")),
    asm.jumpIf(BPF_JEQ, 1, BPF_MAP_TYPE_QUEUE, end.length + 1),
    asm.jumpIf(BPF_JEQ, 1, BPF_MAP_TYPE_STACK, end.length),
    end,
    ...FIELDS.flatMap((field, index) => [
      address(1, FRAME, 4 * index - RECORD_BYTES),
      asm.moveConstant(2, 4),
      address(3, MAP, offset(`bpf_queue_stack.${field}`)),
      asm.callHelper(bpf_func_id_names.indexOf("probe_read_kernel")),
    ]),
    asm.load64(1, CONTEXT, offset("bpf_iter__bpf_map.meta")),
    asm.load64(1, 1, offset("bpf_iter_meta.seq")),
    address(2, FRAME, -RECORD_BYTES),
    asm.moveConstant(3, RECORD_BYTES),
    asm.callHelper(bpf_func_id_names.indexOf("seq_write")),
    end,
  );
}
