import type { Btf } from "../../btf/btf";
import { fieldOffset } from "../../btf/lookup/field-offset";
import * as asm from "../../insn/assemble";
import { Label, Listing } from "../../insn/listing";
import { BPF_ADD, BPF_JEQ } from "../../uapi/bpf";
import { kernelBtf } from "../btf/kernel";
import type { Host } from "../host";
import { runIterator } from "../own-programs";

/** The pointers that lead to a field, and the field: `["bpf_prog.aux", "bpf_prog_aux.id"]`. A number is an offset. */
export type FieldPath = readonly (string | number)[];

const [CONTEXT, OBJECT, FRAME] = [6, 7, 10];
const IDS = {
  prog: ["bpf_prog.aux", "bpf_prog_aux.id"],
  map: ["bpf_map.id"],
  task: ["task_struct.pid"],
};
const ITERATORS = { prog: "bpf_prog", map: "bpf_map", task: "task" };

/**
 * What nothing in bpf(2) or /proc reports of each program, map or task, by its id. A small iterator reads
 * 32 bits at each field from the kernel's own structs, and 0 past a null pointer. That takes the
 * kernel's BTF, CAP_BPF and CAP_PERFMON.
 */
export function readKernelFields(
  kind: keyof typeof IDS,
  paths: readonly FieldPath[],
  host: Host,
): Map<number, number[]> {
  const btf = host.get(kernelBtf);
  const code = reporter(btf, kind, [IDS[kind], ...paths]);
  const output = runIterator(
    { name: "tsbpf_fields", target: `bpf_iter_${ITERATORS[kind]}`, code },
    btf,
  );
  const records = new Map<number, number[]>();
  for (let at = 0; at < output.length; at += 4 * (paths.length + 1)) {
    const fields = paths.map((_, index) => output.readUInt32LE(at + 4 * (index + 1)));
    records.set(output.readUInt32LE(at), fields);
  }
  return records;
}

function reporter(btf: Btf, kind: keyof typeof IDS, paths: readonly FieldPath[]): Buffer {
  const [code, end] = [new Listing(), new Label()];
  const recordAt = -8 - 4 * paths.length;
  code.add(
    asm.moveRegister(CONTEXT, 1),
    asm.load(8, OBJECT, CONTEXT, fieldOffset(btf, `bpf_iter__${ITERATORS[kind]}.${kind}`)),
  );
  // The last call has no object.
  code.gotoIf(BPF_JEQ, OBJECT, 0, end);
  for (const [index, path] of paths.entries()) {
    for (const [depth, field] of path.entries()) {
      const isPointer = depth < path.length - 1;
      code.add(depth === 0 ? asm.moveRegister(3, OBJECT) : asm.load(8, 3, FRAME, -8));
      code.add(
        asm.computeConstant(
          BPF_ADD,
          3,
          typeof field === "number" ? field : fieldOffset(btf, field),
        ),
      );
      code.add(asm.pointTo(1, FRAME, isPointer ? -8 : recordAt + 4 * index));
      code.add(asm.moveConstant(2, isPointer ? 8 : 4), asm.callHelper("probe_read_kernel"));
    }
  }
  code.add(
    asm.load(8, 1, CONTEXT, fieldOffset(btf, `bpf_iter__${ITERATORS[kind]}.meta`)),
    asm.load(8, 1, 1, fieldOffset(btf, "bpf_iter_meta.seq")),
    asm.moveConstant(3, 4 * paths.length),
    asm.pointTo(2, FRAME, recordAt),
    asm.callHelper("seq_write"),
  );
  code.mark(end);
  code.add(asm.moveConstant(0, 0), asm.exit);
  return code.encode();
}
