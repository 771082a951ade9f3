// The observers that add a step to the run that is under way. They use no hash map.

import type { Btf } from "../../btf/btf";
import { fieldOffset } from "../../btf/lookup/field-offset";
import * as asm from "../../insn/assemble";
import { CALL_RECORD, callCapture, captureMapAccess } from "../../insn/call-record";
import { FRAME_POINTER as FRAME } from "../../insn/effects";
import { LAST_STEP_AT, type RunSlots, SLOT, SlotCode } from "../../insn/run-slots";
import { copy, finish } from "../../insn/tracing";
import * as bpf from "../../uapi/bpf";
import {
  ARGUMENTS_AT,
  argument,
  gatherAtBreakpoint,
  gatherAtExit,
  UNSEEN_RESULT,
} from "./call-site";
import type { StepHook } from "./hooks";

export interface StepSetup {
  readonly hook: StepHook;
  /** What the records call the hook. */
  readonly number: number;
  readonly address: bigint;
  readonly slots: RunSlots;
  readonly kernel: Btf;
}

const [RUN, RECORD, TASK, CONTEXT] = [6, 7, 8, 9];
const [WORD_AT, KEY_AT] = [-8, -512];
const FNV_PRIME = 0x01000193;

/** At the exit of a kernel function. */
export function stepAtExit(setup: StepSetup, argumentCount: number): Buffer {
  return stepProgram(setup, gatherAtExit(CONTEXT, argumentCount, setup.address));
}

/**
 * At the entry of a trie's function that cannot be traced, from a breakpoint. For a lookup it asks the
 * same trie for the same key, so that it has a result. `tries` has the fd and the key's size of each.
 */
export function stepAtBreakpoint(
  setup: StepSetup,
  tries: readonly (readonly [number, number])[],
): Buffer {
  const found = new asm.Label();
  const lookups = tries.flatMap(([map, keySize]) => {
    const other = new asm.Label();
    return [
      ...[asm.load(8, 1, FRAME, ARGUMENTS_AT), asm.loadImm64(2, bpf.BPF_PSEUDO_MAP_FD, map)],
      ...[asm.jumpIfRegisters(bpf.BPF_JNE, 1, 2, other), asm.load(8, 3, FRAME, ARGUMENTS_AT + 8)],
      ...[copy([FRAME, KEY_AT], keySize, [3, 0]), asm.loadImm64(1, bpf.BPF_PSEUDO_MAP_FD, map)],
      ...[
        asm.pointTo(2, FRAME, KEY_AT),
        asm.callHelper("map_lookup_elem"),
        asm.jump(found),
        [other],
      ],
    ];
  });
  const gather = [
    ...[gatherAtBreakpoint(CONTEXT), ...lookups, asm.moveConstant(0, UNSEEN_RESULT), [found]],
    // Through memory the pointer becomes a number.
    ...[
      asm.store(8, RUN, SLOT.attachment, 0),
      asm.load(8, 1, RUN, SLOT.attachment),
      argument(0, 3),
    ],
  ];
  return stepProgram(setup, gather.flat());
}

/** `gather` puts the arguments on the stack, the return address into r0 and the result into r1. */
function stepProgram({ hook, number, slots, kernel }: StepSetup, gather: asm.Statement): Buffer {
  const shape = callCapture(hook.helper);
  const [none, done, fits] = [new asm.Label(), new asm.Label(), new asm.Label()];
  const at = (register: number, offset: number): asm.Statement =>
    asm.pointTo(register, RECORD, offset);
  const argumentsShown = (["map", "key", "value", "number"] as const).flatMap((name) => {
    const argument = shape[name];
    if (argument === undefined) return [];
    const value =
      argument === "result"
        ? asm.moveRegister(2, 1)
        : asm.load(8, 2, FRAME, ARGUMENTS_AT + 8 * argument);
    return [value, asm.store(name === "number" ? 4 : 8, RECORD, CALL_RECORD[name], 2)];
  });
  const pastKey = hook.findsElement && [
    ...[
      asm.computeConstant(bpf.BPF_ADD, 4, 7),
      asm.computeConstant(bpf.BPF_AND, 4, -8),
      asm.compute(bpf.BPF_ADD, 3, 4),
    ],
    asm.computeConstant(bpf.BPF_ADD, 3, fieldOffset(kernel, "htab_elem.key")),
  ];
  return asm.assemble(
    ...[asm.moveRegister(CONTEXT, 1), new SlotCode(slots, RUN, WORD_AT).current(none)],
    // Whatever interrupts this finds no run to add to.
    ...[asm.moveRegister(TASK, 0), asm.storeConstant(8, RUN, SLOT.task, 0), gather],
    hook.onlyFailures ? asm.jumpIf32(bpf.BPF_JSGE, 1, 0, done) : [],
    ...[asm.load(4, RECORD, RUN, SLOT.length), asm.jumpIf(bpf.BPF_JLE, RECORD, LAST_STEP_AT, fits)],
    ...[asm.storeConstant(4, RUN, SLOT.isCut, 1), asm.jump(done), [fits]],
    ...[
      asm.compute(bpf.BPF_ADD, RECORD, RUN),
      asm.computeConstant(bpf.BPF_ADD, RECORD, SLOT.steps),
    ],
    ...[asm.store(8, RECORD, CALL_RECORD.site, 0), asm.store(8, RECORD, CALL_RECORD.result, 1)],
    ...[asm.storeConstant(4, RECORD, CALL_RECORD.hook, number), ...argumentsShown],
    shape.map === undefined
      ? asm.moveConstant(2, CALL_RECORD.mapId)
      : captureMapAccess(at, shape, kernel, (pastKey || []).flat()),
    ...[
      asm.load(4, 1, RUN, SLOT.length),
      asm.compute(bpf.BPF_ADD, 1, 2),
      asm.store(4, RUN, SLOT.length, 1),
    ],
    ...[extendPath(hook.helper), [done], asm.store(8, RUN, SLOT.task, TASK), [none], finish],
  );
}

/** Two runs have one path if their steps have the same places, maps and kinds of result. */
function extendPath(helper: string): asm.Statement {
  const mix = (register: number): asm.Statement => [
    ...asm.compute(bpf.BPF_XOR, 0, register),
    ...asm.computeConstant(bpf.BPF_MUL, 0, FNV_PRIME),
  ];
  const isPointer = /lookup_(elem|tcp|udp)|reserve/.test(helper);
  return [
    ...[asm.load(8, 0, RUN, SLOT.path), asm.load(8, 1, RECORD, CALL_RECORD.site), mix(1)],
    ...(callCapture(helper).map === undefined
      ? []
      : [asm.load(4, 1, RECORD, CALL_RECORD.mapId), mix(1)]),
    asm.load(isPointer ? 8 : 4, 1, RECORD, CALL_RECORD.result),
    isPointer ? asm.unless([1, bpf.BPF_JLE, UNSEEN_RESULT], asm.moveConstant(1, 2)) : [],
    ...[mix(1), asm.store(8, RUN, SLOT.path, 0)],
  ].flat();
}
