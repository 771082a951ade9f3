// A packet's headers may lie in pages, which a tracing program has no helper to read.

import type { Btf } from "../../btf/btf";
import { fieldOffset } from "../../btf/lookup/field-offset";
import * as asm from "../../insn/assemble";
import { Label, type Listing } from "../../insn/listing";
import * as bpf from "../../uapi/bpf";
import type { ContextReader } from "./context";
import {
  CURSOR,
  END,
  FRAME,
  HEADER_AT,
  KEPT,
  loadField,
  R0,
  R1,
  R2,
  R3,
  readKernel,
  START,
  WORD_AT,
} from "./layout";

/** Where x86-64 has the addresses of its array of pages and of its map of all memory. */
export interface PageMapping {
  readonly vmemmapBase: bigint;
  readonly pageOffsetBase: bigint;
  /** The fd of a per-CPU array of one value of GATHER_BYTES. */
  readonly scratchMap: number;
}

/** A first piece of this size has every header that is read. */
const ENOUGH = 256;
const MOST_FRAGMENTS = 4;
const PAGE_SHIFT = 12;
/** A fragment has its page, its length and its offset. */
const [FRAGMENT_BYTES, LENGTH_AT, OFFSET_AT] = [16, 8, 12];
const [BASES_AT, COUNT_AT] = [HEADER_AT + FRAGMENT_BYTES, HEADER_AT + FRAGMENT_BYTES + 16];

const ADDRESS_AT = 2 * ENOUGH;

export const GATHER_BYTES = ADDRESS_AT + 8;

/** If the first piece of an sk_buff is short, copies it and the start of its pages together, and moves START and END there. */
export function addGathering(
  code: Listing,
  context: ContextReader,
  kernel: Btf,
  mapping: PageMapping,
): void {
  const [done, gathered] = [new Label(), new Label()];
  const pageBytes = kernel.sizeOf(kernel.find("page", "struct") ?? 0);
  // CURSOR counts what has been copied, and KEPT points to where it goes.
  code.add(
    asm.moveRegister(CURSOR, END),
    asm.compute(bpf.BPF_SUB, CURSOR, START),
    loadField(R1, "length"),
  );
  code.gotoIfRegisters(bpf.BPF_JGE, CURSOR, R1, done);
  code.gotoIf(bpf.BPF_JGE, CURSOR, ENOUGH, done);
  code.add(
    asm.storeConstant(4, FRAME, WORD_AT, 0),
    asm.loadImm64(R1, bpf.BPF_PSEUDO_MAP_FD, mapping.scratchMap),
    asm.pointTo(R2, FRAME, WORD_AT),
    asm.callHelper("map_lookup_elem"),
  );
  code.gotoIf(bpf.BPF_JEQ, R0, 0, done);
  code.add(asm.moveRegister(KEPT, R0), asm.moveRegister(R1, KEPT), asm.moveRegister(R2, CURSOR));
  code.add(asm.moveRegister(R3, START), asm.callHelper("probe_read_kernel"));
  for (const [index, address] of [mapping.vmemmapBase, mapping.pageOffsetBase].entries())
    code.add(asm.loadNumber(R0, address), readKernel(BASES_AT + 8 * index, 8, R0));
  code.add(context.field(8, START, "sk_buff.head"), context.field(4, R1, "sk_buff.end"));
  code.add(asm.compute(bpf.BPF_ADD, START, R1));
  code.add(readKernel(COUNT_AT, 1, START, fieldOffset(kernel, "skb_shared_info.nr_frags")));

  for (let index = 0; index < MOST_FRAGMENTS; index++) {
    const fits = new Label();
    code.add(asm.load(1, R1, FRAME, COUNT_AT));
    code.gotoIf(bpf.BPF_JLE, R1, index, gathered);
    code.gotoIf(bpf.BPF_JGE, CURSOR, ENOUGH, gathered);
    const fragment = fieldOffset(kernel, "skb_shared_info.frags") + index * FRAGMENT_BYTES;
    code.add(
      readKernel(HEADER_AT, FRAGMENT_BYTES, START, fragment),
      asm.load(8, R3, FRAME, HEADER_AT),
    );
    // The memory of a device has no page.
    code.gotoIf(bpf.BPF_JSET, R3, 1, gathered);
    code.add(
      ...[asm.load(8, R1, FRAME, BASES_AT), asm.compute(bpf.BPF_SUB, R3, R1)],
      ...[
        asm.computeConstant(bpf.BPF_DIV, R3, pageBytes),
        asm.computeConstant(bpf.BPF_LSH, R3, PAGE_SHIFT),
      ],
      ...[asm.load(8, R1, FRAME, BASES_AT + 8), asm.compute(bpf.BPF_ADD, R3, R1)],
      ...[asm.load(4, R1, FRAME, HEADER_AT + OFFSET_AT), asm.compute(bpf.BPF_ADD, R3, R1)],
      asm.load(4, END, FRAME, HEADER_AT + LENGTH_AT),
    );
    code.gotoIf(bpf.BPF_JLE, END, ENOUGH, fits);
    code.add(asm.moveConstant(END, ENOUGH));
    code.mark(fits);
    code.add(asm.moveRegister(R1, KEPT), asm.compute(bpf.BPF_ADD, R1, CURSOR));
    code.add(asm.moveRegister(R2, END), asm.callHelper("probe_read_kernel"));
    code.gotoIf(bpf.BPF_JNE, R0, 0, gathered);
    code.add(asm.compute(bpf.BPF_ADD, CURSOR, END));
  }

  code.mark(gathered);
  // Through memory the pointer becomes a number, with which the parser may compute freely.
  code.add(asm.store(8, KEPT, ADDRESS_AT, KEPT), asm.load(8, START, KEPT, ADDRESS_AT));
  code.add(asm.moveRegister(END, START), asm.compute(bpf.BPF_ADD, END, CURSOR));
  code.mark(done);
}
