// The observers of one cgroup or LSM program. They only read.

import type { Btf } from "../../btf/btf";
import { hasField } from "../../btf/lookup/field-offset";
import * as asm from "../../insn/assemble";
import { FRAME_POINTER as FRAME } from "../../insn/effects";
import { type RunSlots, SLOT, SlotCode } from "../../insn/run-slots";
import { copy, countIn, FieldReader, finish } from "../../insn/tracing";
import * as bpf from "../../uapi/bpf";
import { EPERM } from "../../uapi/errno";
import { AUTHOR, AUTHOR_BYTES, recordAuthor } from "../authors";
import type { ObserverCode } from "../observer";
import { RECORD, SPARE, SUBJECT } from "./details";
import type { Operation } from "./operations";

/** After the author. */
export const DENIAL = {
  programId: AUTHOR_BYTES,
  error: AUTHOR_BYTES + 4,
  lacksSteps: AUTHOR_BYTES + 8,
  details: AUTHOR_BYTES + 16,
} as const;

const RUN = 6;
const [WORD_AT, CONTEXT_AT, ERROR_AT, TAG_AT, LACKS_AT] = [-8, -16, -24, -48, -56];

export interface DenialSetup {
  readonly kernel: Btf;
  readonly slots: RunSlots;
  readonly ring: number;
  readonly counters: number;
  isChosen(other: asm.Label): asm.Statement;
}

/** A cgroup program refuses by returning 0, or by setting an error. Another returns the error. */
export function denialObserver(
  setup: DenialSetup,
  programId: number,
  operation: Operation,
  isOfCgroup: boolean,
): ObserverCode {
  const { kernel, slots, ring } = setup;
  const [fields, slot] = [new FieldReader(kernel, WORD_AT), new SlotCode(slots, RUN, WORD_AT)];
  const [other, allowed, lost] = [new asm.Label(), new asm.Label(), new asm.Label()];
  const canSetErrors = isOfCgroup && hasField(kernel, "bpf_tramp_run_ctx.saved_run_ctx");
  const errorSoFar = canSetErrors
    ? [
        ...asm.callHelper("get_current_task"),
        ...fields.load(
          4,
          1,
          0,
          "task_struct.bpf_ctx",
          "bpf_tramp_run_ctx.saved_run_ctx",
          "bpf_cg_run_ctx.retval",
        ),
      ]
    : asm.moveConstant(1, 0);
  const begin = [asm.moveRegister(SPARE, 1), setup.isChosen(other)];
  const entry = asm.assemble(
    ...begin,
    slot.open(SPARE),
    errorSoFar,
    asm.store(4, RUN, SLOT.entry, 1),
    slot.start(),
    [other],
    finish,
  );

  const exit = (argumentCount: number): Buffer => {
    const [refused, returnedZero] = [new asm.Label(), new asm.Label()];
    const result = (register: number): asm.Statement =>
      asm.load(8, register, SPARE, 8 * argumentCount);
    const ofCgroup = [
      ...[
        errorSoFar,
        result(2),
        asm.computeConstant(bpf.BPF_AND, 2, 1),
        asm.jumpIf(bpf.BPF_JEQ, 2, 0, returnedZero),
      ],
      ...[
        asm.load(4, 2, RUN, SLOT.isOpen),
        asm.jumpIf(bpf.BPF_JEQ, 2, 0, allowed),
        asm.load(4, 2, RUN, SLOT.entry),
      ],
      ...[
        asm.jumpIfRegisters(bpf.BPF_JEQ, 1, 2, allowed),
        asm.jumpIf32(bpf.BPF_JSLT, 1, 0, refused),
        asm.jump(allowed),
      ],
      ...[
        [returnedZero],
        asm.jumpIf32(bpf.BPF_JSLT, 1, 0, refused),
        asm.moveConstant(1, -EPERM),
        [refused],
      ],
    ];
    let size: number = DENIAL.details;
    const details = operation.details.map((it) => {
      size += it.size;
      return [...asm.load(8, SUBJECT, FRAME, CONTEXT_AT), ...it.code(fields, size - it.size)];
    });
    const moved = (to: number, from: number): asm.Statement[] => [
      asm.load(8, 1, FRAME, from),
      asm.store(4, RECORD, to, 1),
    ];
    return asm.assemble(
      ...[...begin, slot.find(SPARE), asm.store(8, FRAME, TAG_AT, 0)],
      ...(isOfCgroup ? ofCgroup : [result(1), asm.jumpIf32(bpf.BPF_JSGE, 1, 0, allowed)]),
      ...[
        asm.store(8, FRAME, ERROR_AT, 1),
        copy([FRAME, CONTEXT_AT], 8, [SPARE, 0]),
        asm.load(8, 1, FRAME, TAG_AT),
      ],
      ...[
        slots.withSteps ? slot.send(ring) : asm.moveConstant(0, 0),
        asm.store(8, FRAME, LACKS_AT, 0),
      ],
      ...[
        asm.loadImm64(1, bpf.BPF_PSEUDO_MAP_FD, ring),
        asm.moveConstant(2, size),
        asm.moveConstant(3, 0),
      ],
      ...[
        asm.callHelper("ringbuf_reserve"),
        asm.jumpIf(bpf.BPF_JEQ, 0, 0, lost),
        asm.moveRegister(RECORD, 0),
      ],
      ...[recordAuthor(RECORD, fields), asm.storeConstant(4, RECORD, DENIAL.programId, programId)],
      ...[
        ...moved(AUTHOR.tag, TAG_AT),
        ...moved(DENIAL.error, ERROR_AT),
        ...moved(DENIAL.lacksSteps, LACKS_AT),
        ...details,
      ],
      ...[
        asm.moveRegister(1, RECORD),
        asm.moveConstant(2, 0),
        asm.callHelper("ringbuf_submit"),
        asm.jump(allowed),
      ],
      ...[[lost], countIn(setup.counters), [allowed], slot.close(), [other], finish],
    );
  };
  return { name: "tsbpf_denials", entry, exit };
}
