// The runs that are under way on a CPU. An observer at a program's entry takes a slot, those on the
// kernel's functions add steps to it, and the one at the exit empties it. A run can be interrupted
// by another, or preempted, so there are several, and each knows its task.

import * as bpf from "../uapi/bpf";
import * as asm from "./assemble";
import { LONGEST_CALL_RECORD } from "./call-record";
import { perCpuValue, sendRecord } from "./tracing";

/** Offsets in a slot. */
export const SLOT = {
  /** The address of the arguments, which the observers at the entry and at the exit share. */
  owner: 0,
  /** 0 while nothing may add a step. */
  task: 8,
  openedAt: 16,
  /** 0 in the spare slot, which stands in when no other is found. */
  isOpen: 20,
  isCut: 24,
  length: 28,
  /** A hash of the steps' places and outcomes. */
  path: 32,
  /** For what the observer at the entry has seen. */
  entry: 40,
  attachment: 96,
  steps: 104,
} as const;

/** A record that comes just before its event starts with this mark, and then has the event's tag. */
export const ATTACHMENT = 1;
export const ATTACHMENT_HEADER_BYTES = 8;

const SPARE = 3;
/** A per-CPU value has at most 32 KiB. */
export const STEP_ROOM = 7936;
export const LAST_STEP_AT = STEP_ROOM - LONGEST_CALL_RECORD;
const COUNTER_BYTES = 8;
/** A slot whose exit was missed is free after this many other runs. */
const STALE_AFTER = 4096;

export function runSlotsBytes(withSteps: boolean): number {
  return COUNTER_BYTES + (SPARE + 1) * slotBytes(withSteps);
}

function slotBytes(withSteps: boolean): number {
  return SLOT.steps + (withSteps ? STEP_ROOM : 0);
}

export interface RunSlots {
  /** The fd of a per-CPU array of one value. */
  readonly map: number;
  readonly withSteps: boolean;
}

const REAL_SLOTS = [2, 1, 0];

/** Each leaves its slot in `slot`, which must outlast calls, as `owner` must. `wordAt` is free on the stack. */
export class SlotCode {
  constructor(
    private readonly slots: RunSlots,
    private readonly slot: number,
    private readonly wordAt: number,
  ) {}

  /** Takes the lowest free slot above those of its own task. No step is added before `start`. */
  open(owner: number): asm.Statement {
    const { slot } = this;
    const chosen = new asm.Label();
    const tries = REAL_SLOTS.flatMap((number) => {
      const [isFree, next] = [new asm.Label(), new asm.Label()];
      return [
        ...[this.load(8, 1, number, "owner"), asm.jumpIf(bpf.BPF_JEQ, 1, 0, isFree)],
        ...[
          asm.jumpIfRegisters(bpf.BPF_JEQ, 1, owner, isFree),
          this.load(4, 1, number, "openedAt"),
        ],
        ...[
          asm.moveRegister(2, 5),
          asm.compute(bpf.BPF_SUB, 2, 1),
          asm.jumpIf32(bpf.BPF_JGT, 2, STALE_AFTER, isFree),
        ],
        ...[
          this.load(8, 1, number, "task"),
          asm.jumpIfRegisters(bpf.BPF_JEQ, 1, 0, chosen),
          asm.jump(next),
        ],
        ...[[isFree], asm.moveConstant(4, number), [next]],
      ];
    });
    return [
      ...[this.table(), asm.callHelper("get_current_task"), asm.moveConstant(4, SPARE)],
      ...[
        asm.load(4, 5, slot, 0),
        asm.computeConstant(bpf.BPF_ADD, 5, 1),
        asm.store(4, slot, 0, 5),
      ],
      ...[...tries, [chosen], this.pointTo(4), asm.store(8, slot, SLOT.owner, owner)],
      ...[
        asm.store(4, slot, SLOT.openedAt, 5),
        asm.computeConstant(bpf.BPF_XOR, 4, SPARE),
        asm.store(4, slot, SLOT.isOpen, 4),
      ],
      ...(["task", "isCut", "path", "entry"] as const).map((it) =>
        asm.storeConstant(8, slot, SLOT[it], 0),
      ),
    ].flat();
  }

  start(): asm.Statement {
    return [...asm.callHelper("get_current_task"), ...asm.store(8, this.slot, SLOT.task, 0)];
  }

  /** Finds the run that is ending, and ends its steps. It leaves a tag for its attachment in r0. */
  find(owner: number): asm.Statement {
    const found = new asm.Label();
    return [
      ...[
        this.table(),
        asm.callHelper("get_smp_processor_id"),
        ...this.search("owner", owner, found),
      ],
      ...[
        asm.moveConstant(4, SPARE),
        [found],
        this.pointTo(4),
        asm.storeConstant(8, this.slot, SLOT.task, 0),
      ],
      ...[asm.computeConstant(bpf.BPF_LSH, 0, 2), asm.compute(bpf.BPF_OR, 0, 4)],
    ].flat();
  }

  /** Finds the innermost run of this task, and leaves the task in r0. */
  current(none: asm.Label): asm.Statement {
    const found = new asm.Label();
    return [
      ...[this.table(), asm.callHelper("get_current_task"), ...this.search("task", 0, found)],
      ...[asm.jump(none), [found], this.pointTo(4)],
    ].flat();
  }

  /** Sends the steps under the tag in r1, and leaves 0 in r0 if they are whole and have been sent. */
  send(ring: number): asm.Statement {
    const { slot } = this;
    const done = new asm.Label();
    return [
      ...[
        asm.storeConstant(4, slot, SLOT.attachment, ATTACHMENT),
        asm.store(4, slot, SLOT.attachment + 4, 1),
      ],
      ...[
        asm.moveConstant(0, -1),
        asm.load(4, 1, slot, SLOT.isOpen),
        asm.jumpIf(bpf.BPF_JEQ, 1, 0, done),
      ],
      ...[asm.load(4, 3, slot, SLOT.length), asm.jumpIf(bpf.BPF_JGT, 3, STEP_ROOM, done)],
      ...[
        asm.computeConstant(bpf.BPF_ADD, 3, ATTACHMENT_HEADER_BYTES),
        sendRecord(ring, [slot, SLOT.attachment]),
      ],
      ...[asm.jumpIf(bpf.BPF_JNE, 0, 0, done), asm.load(4, 0, slot, SLOT.isCut), [done]],
    ].flat();
  }

  close(): asm.Statement {
    return asm.storeConstant(8, this.slot, SLOT.owner, 0);
  }

  private table(): asm.Statement {
    return perCpuValue(this.slot, this.slots.map, this.wordAt);
  }

  private search(field: "owner" | "task", register: number, found: asm.Label): asm.Statement[] {
    return REAL_SLOTS.flatMap((number) => [
      ...[asm.moveConstant(4, number), this.load(8, 1, number, field)],
      asm.jumpIfRegisters(bpf.BPF_JEQ, 1, register, found),
    ]);
  }

  private load(
    size: 4 | 8,
    register: number,
    number: number,
    field: keyof typeof SLOT,
  ): asm.Statement {
    const offset = COUNTER_BYTES + number * slotBytes(this.slots.withSteps) + SLOT[field];
    return asm.load(size, register, this.slot, offset);
  }

  /** Mixing an unknown in and out hides the number from the verifier, which then checks the rest once and not for each slot. */
  private pointTo(number: number): asm.Statement {
    const { slot } = this;
    return [
      ...[
        asm.load(8, 1, slot, 0),
        asm.compute(bpf.BPF_XOR, number, 1),
        asm.compute(bpf.BPF_XOR, number, 1),
      ],
      ...[asm.computeConstant(bpf.BPF_AND, number, SPARE), asm.moveRegister(1, number)],
      ...[
        asm.computeConstant(bpf.BPF_MUL, 1, slotBytes(this.slots.withSteps)),
        asm.compute(bpf.BPF_ADD, slot, 1),
      ],
      asm.computeConstant(bpf.BPF_ADD, slot, COUNTER_BYTES),
    ].flat();
  }
}
