// The observer of bpf(2). It runs at the call's end, when the fds are open and the pages have been read.

import { possibleCpuCount } from "../../host/kernel/cpus";
import * as asm from "../../insn/assemble";
import { FRAME_POINTER as FRAME } from "../../insn/effects";
import { copy } from "../../insn/tracing";
import { mapTraits } from "../../map/traits";
import { RECORD, SPARE, SUBJECT } from "../../trace/denials/details";
import { ARGUMENTS_AT, argument } from "../../trace/steps/call-site";
import * as bpf from "../../uapi/bpf";
import { batch_attr, btf_load_attr, map_elem_attr, prog_load_attr } from "../../uapi/bpf-attr";
import { ENOENT } from "../../uapi/errno";
import type { Field } from "../../uapi/layout";
import { COMMANDS, type CommandFields } from "./commands";
import { atMost, type ChangeSetup, CONTEXT, Draft, objectField } from "./draft";
import { ATTRIBUTE_BYTES, CHANGE, MOST_BYTES, MOST_OBJECTS, OBJECT_KINDS } from "./record";

/** What the command's fields have given: its fds, and the addresses of its bytes. */
const [FDS_AT, TEXT_AT, KEYS_AT, VALUES_AT, COUNT_AT, FLAGS_AT] = [-64, -72, -80, -88, -96, -104];
const [COMMAND, ATTRIBUTES, SIZE] = [0, 1, 3];
const NO_FD = -1;
const LONGEST_PATH = 1024;
const LOG_TAIL = 2048;

/** `__sys_bpf` has the command, the attributes as a pointer and a flag, and their size. */
export function callProgram(setup: ChangeSetup, argumentCount: number): Buffer {
  const draft = new Draft(setup);
  const { skip } = draft;
  const [isWanted, gathered, failed] = [new asm.Label(), new asm.Label(), new asm.Label()];
  const changing = [...COMMANDS].flatMap(([number, { changes }]) => (changes ? number : []));
  const [onHook, begun] = [new asm.Label(), new asm.Label()];
  const attaching = [...COMMANDS].flatMap(([number, { attaches }]) => (attaches ? number : []));
  const byCommand = [...COMMANDS].flatMap(([number, fields]) => [
    argument(1, COMMAND),
    asm.unless([1, bpf.BPF_JNE, number], ...fieldsCode(number, fields), asm.jump(gathered)),
  ]);
  return asm.assemble(
    ...[
      asm.moveRegister(CONTEXT, 1),
      asm.load(8, SUBJECT, CONTEXT, 8 * argumentCount),
      asm.load(8, SPARE, CONTEXT, 0),
    ],
    // A later kernel has flags in the upper half of the command.
    ...[
      asm.computeConstant(bpf.BPF_AND, SPARE, 0xffff),
      asm.jumpIf32(bpf.BPF_JSLT, SUBJECT, 0, failed),
    ],
    ...attaching.map((it) => asm.jumpIf(bpf.BPF_JEQ, SPARE, it, onHook)),
    ...(setup.onlyFailures
      ? []
      : changing.map((it) => asm.jumpIf(bpf.BPF_JEQ, SPARE, it, isWanted))),
    ...[asm.jump(skip), [failed], asm.jumpIf32(bpf.BPF_JNE, SUBJECT, -ENOENT, isWanted)],
    // A read that finds nothing is how every listing ends.
    ...[...changing, bpf.BPF_PROG_TEST_RUN].map((it) =>
      asm.jumpIf(bpf.BPF_JEQ, SPARE, it, isWanted),
    ),
    ...[asm.jump(skip), [onHook], setup.isForeign(skip), asm.jump(begun)],
    ...[[isWanted], setup.isChosen(skip), [begun], draft.begin("call")],
    ...[asm.store(4, RECORD, CHANGE.command, SPARE), asm.store(4, RECORD, CHANGE.result, SUBJECT)],
    ...[
      copy([FRAME, ARGUMENTS_AT], 32, [CONTEXT, 0]),
      asm.load(4, 1, RECORD, CHANGE.command),
      asm.store(8, FRAME, ARGUMENTS_AT, 1),
    ],
    readAttributes(),
    ...[0, 1, 2].map((it) => asm.storeConstant(8, FRAME, FDS_AT + 8 * it, NO_FD)),
    ...[TEXT_AT, KEYS_AT, VALUES_AT, FLAGS_AT].map((it) => asm.storeConstant(8, FRAME, it, 0)),
    ...[asm.storeConstant(8, FRAME, COUNT_AT, 1), ...byCommand, [gathered], forgetFields()],
    ...Array.from({ length: MOST_OBJECTS }, (_, index) => {
      const describe = [draft.fileOfFd(), draft.describeFile(index)];
      const load = asm.load(4, SUBJECT, FRAME, FDS_AT + 8 * index);
      const none = new asm.Label();
      const isNeeded = index === 0 && setup.mapId !== undefined;
      const ofValue = index === 0 ? entriesCode(draft) : [];
      return [
        load,
        asm.jumpIf32(bpf.BPF_JSLT, SUBJECT, 0, isNeeded ? skip : none),
        ...describe,
        ofValue,
        [none],
      ].flat();
    }),
    ...[asm.load(8, 3, FRAME, TEXT_AT), asm.load(8, 2, FRAME, COUNT_AT)],
    ...[asm.unless([3, bpf.BPF_JEQ, 0], draft.addBytes("first", true)), draft.end()],
  );
}

/** At the entry. A batch that is refused outright leaves its count as it was, which then only looks like a result. */
export function batchProgram(setup: ChangeSetup): Buffer {
  const [draft, isBatch] = [new Draft(setup), new asm.Label()];
  const batches = [...COMMANDS].flatMap(([number, { count }]) => (count ? number : []));
  return asm.assemble(
    ...[
      asm.moveRegister(CONTEXT, 1),
      asm.load(8, SPARE, CONTEXT, 0),
      asm.computeConstant(bpf.BPF_AND, SPARE, 0xffff),
    ],
    ...[
      ...batches.map((it) => asm.jumpIf(bpf.BPF_JEQ, SPARE, it, isBatch)),
      asm.jump(draft.skip),
      [isBatch],
    ],
    ...[
      setup.isChosen(draft.skip),
      draft.begin("batch"),
      copy([FRAME, ARGUMENTS_AT], 32, [CONTEXT, 0]),
    ],
    ...[readAttributes(), draft.end()],
  );
}

function readAttributes(): asm.Statement {
  const [inKernel, read] = [new asm.Label(), new asm.Label()];
  return [
    ...[asm.load(4, 2, FRAME, ARGUMENTS_AT + 8 * SIZE), atMost(2, ATTRIBUTE_BYTES)],
    ...[argument(3, ATTRIBUTES), asm.pointTo(1, RECORD, CHANGE.attributes)],
    // A loader program passes the kernel's own memory.
    ...[
      asm.jumpIf(bpf.BPF_JSLT, 3, 0, inKernel),
      asm.callHelper("probe_read_user"),
      asm.jump(read),
    ],
    ...[[inKernel], asm.callHelper("probe_read_kernel"), [read]],
  ].flat();
}

function attribute(register: number, [, offset, size]: Field): asm.Statement {
  return asm.load(size as asm.AccessSize, register, RECORD, CHANGE.attributes + offset);
}

function fieldsCode(
  command: number,
  { fds = [], text, keys, values, count }: CommandFields,
): asm.Statement[] {
  const keep = (at: number, field: Field | "result" | undefined): asm.Statement[] =>
    field
      ? [
          field === "result" ? asm.load(4, 1, RECORD, CHANGE.result) : attribute(1, field),
          asm.store(8, FRAME, at, 1),
        ]
      : [];
  const flags = count ? batch_attr.fields.elem_flags : values && map_elem_attr.fields.flags;
  return [
    ...fds.flatMap((it, index) => keep(FDS_AT + 8 * index, it)),
    ...[
      ...keep(TEXT_AT, text),
      ...keep(KEYS_AT, keys),
      ...keep(VALUES_AT, values),
      ...keep(COUNT_AT, count),
      ...keep(FLAGS_AT, flags),
    ],
    text ? asm.storeConstant(8, FRAME, COUNT_AT, LONGEST_PATH) : [],
    command === bpf.BPF_PROG_LOAD
      ? logCode(
          prog_load_attr.fields.log_buf,
          prog_load_attr.fields.log_size,
          prog_load_attr.fields.log_true_size,
        )
      : [],
    command === bpf.BPF_BTF_LOAD
      ? logCode(
          btf_load_attr.fields.btf_log_buf,
          btf_load_attr.fields.btf_log_size,
          btf_load_attr.fields.btf_log_true_size,
        )
      : [],
  ];
}

/** The end of a refused load's log. Before Linux 6.4 its length is not known, so only a short one is whole. */
function logCode(buffer: Field, room: Field, length: Field): asm.Statement {
  const [whole, done] = [new asm.Label(), new asm.Label()];
  return [
    ...[
      asm.load(4, 1, RECORD, CHANGE.result),
      asm.jumpIf32(bpf.BPF_JSGE, 1, 0, done),
      attribute(3, buffer),
      asm.jumpIf(bpf.BPF_JEQ, 3, 0, done),
    ],
    ...[
      attribute(1, length),
      attribute(2, room),
      asm.jumpIfRegisters(bpf.BPF_JLE, 1, 2, whole),
      asm.moveRegister(1, 2),
      [whole],
    ],
    asm.unless(
      [1, bpf.BPF_JLE, LOG_TAIL],
      asm.compute(bpf.BPF_ADD, 3, 1),
      asm.computeConstant(bpf.BPF_ADD, 3, -LOG_TAIL),
    ),
    ...[asm.store(8, FRAME, TEXT_AT, 3), asm.storeConstant(8, FRAME, COUNT_AT, MOST_BYTES), [done]],
  ].flat();
}

/** Reading the stack back through a helper makes its words unknown, so the verifier checks the rest once and not for each command. */
function forgetFields(): asm.Statement {
  return copy([FRAME, FLAGS_AT], FDS_AT + 8 * MOST_OBJECTS - FLAGS_AT, [FRAME, FLAGS_AT]);
}

/** After the first object: the keys and values, and the fd that is a value. */
function entriesCode(draft: Draft): asm.Statement {
  const [done, isPerCpu, sized, isFd] = [
    new asm.Label(),
    new asm.Label(),
    new asm.Label(),
    new asm.Label(),
  ];
  const ofMap = (register: number, field: "kind" | "type" | "first" | "second"): asm.Statement =>
    asm.load(4, register, RECORD, objectField(0, field));
  const types = (
    holds: (traits: ReturnType<typeof mapTraits>) => boolean | undefined,
    to: asm.Label,
  ): asm.Statement[] =>
    bpf.bpf_map_type_names.flatMap((_, type) =>
      holds(mapTraits(type)) ? [asm.jumpIf(bpf.BPF_JEQ, 1, type, to)] : [],
    );
  // A batch that has failed has counted the entries before the one that failed.
  const timesCount = [
    ...[asm.load(4, 1, FRAME, COUNT_AT), asm.load(4, 4, RECORD, CHANGE.command)],
    asm.unless(
      [4, bpf.BPF_JLT, bpf.BPF_MAP_UPDATE_BATCH],
      asm.load(4, 4, RECORD, CHANGE.result),
      asm.unless([4, bpf.BPF_JEQ, 0], asm.computeConstant(bpf.BPF_ADD, 1, 1)),
    ),
    asm.compute(bpf.BPF_MUL, 2, 1),
  ];
  return [
    ...[ofMap(1, "kind"), asm.jumpIf(bpf.BPF_JNE, 1, OBJECT_KINDS.indexOf("map"), done)],
    ...[
      asm.load(8, 3, FRAME, KEYS_AT),
      asm.unless([3, bpf.BPF_JEQ, 0], ofMap(2, "first"), ...timesCount, draft.addBytes("first")),
    ],
    ...[
      asm.load(8, 3, FRAME, VALUES_AT),
      asm.jumpIf(bpf.BPF_JEQ, 3, 0, done),
      ofMap(2, "second"),
      asm.load(8, 1, FRAME, FLAGS_AT),
    ],
    ...[
      asm.jumpIf(bpf.BPF_JSET, 1, bpf.BPF_F_CPU | bpf.BPF_F_ALL_CPUS, sized),
      ofMap(1, "type"),
      ...types((it) => it.perCpu, isPerCpu),
      asm.jump(sized),
    ],
    ...[
      [isPerCpu],
      asm.computeConstant(bpf.BPF_ADD, 2, 7),
      asm.computeConstant(bpf.BPF_AND, 2, -8),
      asm.computeConstant(bpf.BPF_MUL, 2, possibleCpuCount()),
    ],
    ...[
      [sized],
      ...timesCount,
      draft.addBytes("second"),
      asm.load(4, 1, RECORD, CHANGE.command),
      asm.jumpIf(bpf.BPF_JNE, 1, bpf.BPF_MAP_UPDATE_ELEM, done),
    ],
    ...[
      ofMap(1, "type"),
      ...types((it) => it.values === "programs" || it.values === "maps", isFd),
      asm.jump(done),
      [isFd],
    ],
    ...[
      asm.load(8, 3, FRAME, VALUES_AT),
      copy([FRAME, FDS_AT + 8], 4, [3, 0], "probe_read_user"),
      [done],
    ],
  ].flat();
}
