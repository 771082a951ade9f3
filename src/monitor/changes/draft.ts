// The code by which an observer puts its record together. It takes no lock, and reads no page that is not there.

import type { Btf } from "../../btf/btf";
import type { KeyChoices } from "../../btf/readable/key-bytes";
import * as asm from "../../insn/assemble";
import { FRAME_POINTER as FRAME } from "../../insn/effects";
import {
  clearWords,
  copy,
  countIn,
  FieldReader,
  finish,
  perCpuValue,
  sendRecord,
} from "../../insn/tracing";
import { recordAuthor } from "../../trace/authors";
import { RECORD, SPARE, SUBJECT } from "../../trace/denials/details";
import * as bpf from "../../uapi/bpf";
import { CHANGE, MOST_BYTES, OBJECT, OBJECT_BYTES, OBJECT_KINDS, SOURCES } from "./record";

export const CONTEXT = 6;
export const WORD_AT = -8;
/** A longer test would keep the verifier busy. */
const MOST_KEY_TESTS = 1024;

export interface ChangeSetup {
  readonly kernel: Btf;
  readonly ring: number;
  readonly counters: number;
  /** The only map whose changes are wanted. */
  readonly mapId: number | undefined;
  /** Its name, if other maps that have it are wanted too. */
  readonly mapName: Buffer | undefined;
  readonly onlyFailures: boolean;
  /** What a key of that map must hold. */
  readonly keys: { readonly size: number; readonly required: readonly KeyChoices[] } | undefined;
  /** Jumps for a process whose calls are not wanted. */
  isChosen(other: asm.Label): asm.Statement;
  /** Jumps for the monitor itself. What any other does to a hook is needed, to name the programs there. */
  isForeign(own: asm.Label): asm.Statement;
  /** Makes a per-CPU array for one observer's record, and gives its fd. The kernel runs an observer once at a time on a CPU. */
  newDraft(): number;
}

const FILE_NAMES = [
  ["map", "bpf-map\0"],
  ["prog", "bpf-prog"],
  ["link", "bpf_link"],
  ["link", "bpf-link"],
] as const;

export class Draft {
  readonly fields: FieldReader;
  /** The end of the program, without a record. */
  readonly skip = new asm.Label();

  constructor(private readonly setup: ChangeSetup) {
    this.fields = new FieldReader(setup.kernel, WORD_AT);
  }

  begin(source: (typeof SOURCES)[number]): asm.Statement {
    return [
      ...[
        perCpuValue(RECORD, this.setup.newDraft(), WORD_AT),
        clearWords([RECORD, CHANGE.source], CHANGE.bytes - CHANGE.source),
      ],
      asm.storeConstant(4, RECORD, CHANGE.source, SOURCES.indexOf(source)),
    ].flat();
  }

  /** Adds the author, sends the record and ends the program. */
  end(): asm.Statement {
    const { fields, setup, skip } = this;
    const ofTask = (size: 4 | 8, to: number, ...path: string[]): asm.Statement[] => [
      fields.load(size, 1, SPARE, ...path),
      asm.store(size, RECORD, to, 1),
    ];
    const [other, judged] = [new asm.Label(), new asm.Label()];
    return [
      this.testKey(),
      ...[
        setup.isChosen(other),
        asm.jump(judged),
        [other],
        asm.storeConstant(4, RECORD, CHANGE.isOfOther, 1),
        [judged],
      ],
      ...[
        recordAuthor(RECORD, fields),
        asm.callHelper("get_current_task"),
        asm.moveRegister(SPARE, 0),
      ],
      ...ofTask(8, CHANGE.capabilities, "task_struct.cred", "cred.cap_effective"),
      ...ofTask(
        4,
        CHANGE.userNamespaceLevel,
        "task_struct.cred",
        "cred.user_ns",
        "user_namespace.level",
      ),
      ...[
        asm.load(4, 1, RECORD, CHANGE.netns),
        asm.unless(
          [1, bpf.BPF_JNE, 0],
          ...ofTask(4, CHANGE.netns, "task_struct.nsproxy", "nsproxy.net_ns", "net.ns.inum"),
        ),
      ],
      ...[
        asm.load(4, 3, RECORD, CHANGE.firstLength),
        asm.load(4, 1, RECORD, CHANGE.secondLength),
        asm.compute(bpf.BPF_ADD, 3, 1),
      ],
      ...[
        atMost(3, 2 * MOST_BYTES),
        asm.computeConstant(bpf.BPF_ADD, 3, CHANGE.bytes),
        sendRecord(setup.ring, [RECORD, 0]),
      ],
      ...[asm.unless([0, bpf.BPF_JEQ, 0], countIn(setup.counters)), [skip], finish],
    ].flat();
  }

  /** From the fd in SUBJECT, of the current process, to its `struct file`. 0 if there is none. */
  fileOfFd(): asm.Statement {
    const { fields } = this;
    const [isOpen, done] = [new asm.Label(), new asm.Label()];
    return [
      ...[
        asm.callHelper("get_current_task"),
        fields.load(8, SPARE, 0, "task_struct.files", "files_struct.fdt"),
      ],
      ...[
        fields.load(4, 1, SPARE, "fdtable.max_fds"),
        asm.jumpIfRegisters(bpf.BPF_JLT, SUBJECT, 1, isOpen),
      ],
      ...[
        asm.moveConstant(SUBJECT, 0),
        asm.jump(done),
        [isOpen],
        fields.load(8, 3, SPARE, "fdtable.fd"),
      ],
      ...[asm.computeConstant(bpf.BPF_LSH, SUBJECT, 3), asm.compute(bpf.BPF_ADD, 3, SUBJECT)],
      ...[copy([FRAME, WORD_AT], 8, [3, 0]), asm.load(8, SUBJECT, FRAME, WORD_AT), [done]],
    ].flat();
  }

  /** Describes the `struct file` in SUBJECT. With a map that is chosen, the first object must be that one. */
  describeFile(index: number): asm.Statement {
    const { fields } = this;
    const [done, wrong] = [
      new asm.Label(),
      index === 0 && this.setup.mapId !== undefined ? this.skip : undefined,
    ];
    const kinds = FILE_NAMES.flatMap(([kind, name]) => {
      const other = new asm.Label();
      if (wrong && kind !== "map") return [];
      return [
        ...[
          asm.loadNumber(1, Buffer.from(name).readBigUInt64LE()),
          asm.jumpIfRegisters(bpf.BPF_JNE, SPARE, 1, wrong ?? other),
        ],
        ...[
          asm.moveRegister(SPARE, SUBJECT),
          fields.load(8, SUBJECT, SUBJECT, "file.private_data"),
          this.describe(kind, index),
        ],
        ...[
          kind === "map" ? this.take(index, "mode", 4, SPARE, "file.f_mode") : [],
          asm.jump(done),
          [other],
        ],
      ];
    });
    const file = [
      this.mark("file", index),
      this.take(index, "inode", 8, SUBJECT, "file.f_inode", "inode.i_ino"),
    ];
    return [
      ...[
        asm.jumpIf(bpf.BPF_JEQ, SUBJECT, 0, wrong ?? done),
        fields.load(8, 3, SUBJECT, "file.f_path.dentry", "dentry.d_name.name"),
      ],
      ...[
        copy([FRAME, WORD_AT], 8, [3, 0]),
        asm.load(8, SPARE, FRAME, WORD_AT),
        ...kinds,
        ...(wrong ? [] : file),
        [done],
      ],
    ].flat();
  }

  /** Describes the kernel's object in SUBJECT. */
  describe(kind: (typeof FILE_NAMES)[number][0], index: number): asm.Statement {
    const take = (field: keyof typeof OBJECT, ...path: string[]): asm.Statement =>
      this.take(index, field, field === "frozen" ? 1 : 4, SUBJECT, ...path);
    const name = (field: string, ...path: string[]): asm.Statement => [
      ...(path.length > 0
        ? this.fields.load(8, 3, SUBJECT, ...path)
        : asm.moveRegister(3, SUBJECT)),
      ...copy([RECORD, objectField(index, "name")], 16, [3, this.fields.offset(field)]),
    ];
    const parts = {
      map: () => [
        ...[
          index === 0 ? this.skipOtherMaps() : [],
          take("id", "bpf_map.id"),
          take("type", "bpf_map.map_type"),
          take("first", "bpf_map.key_size"),
          take("second", "bpf_map.value_size"),
        ],
        ...[
          take("third", "bpf_map.max_entries"),
          take("frozen", "bpf_map.frozen"),
          name("bpf_map.name"),
        ],
      ],
      prog: () => [
        ...[
          take("id", "bpf_prog.aux", "bpf_prog_aux.id"),
          take("type", "bpf_prog.type"),
          take("first", "bpf_prog.len"),
        ],
        name("bpf_prog_aux.name", "bpf_prog.aux"),
      ],
      link: () => [
        ...[
          take("id", "bpf_link.id"),
          take("type", "bpf_link.type"),
          take("second", "bpf_link.refcnt"),
          take("first", "bpf_link.prog", "bpf_prog.aux", "bpf_prog_aux.id"),
        ],
        name("bpf_prog_aux.name", "bpf_link.prog", "bpf_prog.aux"),
      ],
    };
    return [...parts[kind](), this.mark(kind, index)].flat();
  }

  /** Skips unless the map in SUBJECT is wanted. */
  skipOtherMaps(): asm.Statement {
    const [{ mapId, mapName }, wanted] = [this.setup, new asm.Label()];
    if (mapId === undefined) return [];
    const byName = (name: Buffer): asm.Statement[] =>
      [0, 8].flatMap((at) => [
        copy([FRAME, WORD_AT], 8, [SUBJECT, this.fields.offset("bpf_map.name") + at]),
        ...[asm.load(8, 1, FRAME, WORD_AT), asm.loadNumber(2, name.readBigUInt64LE(at))],
        asm.jumpIfRegisters(bpf.BPF_JNE, 1, 2, this.skip),
      ]);
    return [
      this.fields.load(4, 1, SUBJECT, "bpf_map.id"),
      mapName
        ? asm.jumpIf32(bpf.BPF_JEQ, 1, mapId, wanted)
        : asm.jumpIf32(bpf.BPF_JNE, 1, mapId, this.skip),
      ...(mapName ? [...byName(mapName), [wanted]] : []),
    ].flat();
  }

  /** Adds the r2 bytes at r3, of the kernel or of the process, or as many as there is room for. Nothing, if they cannot be read. */
  addBytes(run: "first" | "second", asString = false): asm.Statement {
    const [inKernel, read] = [new asm.Label(), new asm.Label()];
    const suffix = asString ? "_str" : "";
    const skipFirst = [
      asm.load(4, 4, RECORD, CHANGE.firstLength),
      atMost(4, MOST_BYTES),
      asm.compute(bpf.BPF_ADD, 1, 4),
    ];
    return [
      ...[
        atMost(2, MOST_BYTES),
        asm.moveRegister(SPARE, 2),
        asm.pointTo(1, RECORD, CHANGE.bytes),
        ...(run === "second" ? skipFirst : []),
      ],
      ...[
        asm.jumpIf(bpf.BPF_JSLT, 3, 0, inKernel),
        asm.callHelper(`probe_read_user${suffix}`),
        asm.jump(read),
      ],
      ...[[inKernel], asm.callHelper(`probe_read_kernel${suffix}`), [read]],
      asm.unless(
        [0, bpf.BPF_JSLT, 0],
        asm.store(4, RECORD, CHANGE[`${run}Length`], asString ? 0 : SPARE),
      ),
    ].flat();
  }

  /** Skips a record of one key that lacks the required bytes. The reader tests the rest. */
  private testKey(): asm.Statement {
    const { size = 0, required = [] } = this.setup.keys ?? {};
    const tests = required.flatMap((choices) => {
      const fits = new asm.Label();
      const each = choices.flatMap(({ offset, bytes }) => {
        const next = new asm.Label();
        const compare = [...bytes].flatMap((byte, i) => [
          asm.load(1, 1, RECORD, CHANGE.bytes + offset + i),
          asm.jumpIf(bpf.BPF_JNE, 1, byte, next),
        ]);
        return [...compare, asm.jump(fits), [next]];
      });
      return [...each, asm.jump(this.skip), [fits]];
    });
    if (tests.length === 0 || tests.length > MOST_KEY_TESTS) return [];
    // A map that has taken its place may have other types.
    const ofFirst = [
      asm.load(4, 1, RECORD, objectField(0, "id")),
      asm.unless([1, bpf.BPF_JNE, this.setup.mapId ?? 0], ...tests),
    ];
    return [
      ...asm.load(4, 1, RECORD, CHANGE.firstLength),
      ...asm.unless([1, bpf.BPF_JNE, size], ...ofFirst),
    ];
  }

  private mark(kind: (typeof OBJECT_KINDS)[number], index: number): asm.Statement {
    return asm.storeConstant(4, RECORD, objectField(index, "kind"), OBJECT_KINDS.indexOf(kind));
  }

  /** Leaves the value in r1 too. */
  private take(
    index: number,
    field: keyof typeof OBJECT,
    size: 1 | 4 | 8,
    base: number,
    ...path: string[]
  ): asm.Statement {
    return [
      ...this.fields.load(size, 1, base, ...path),
      ...asm.store(size, RECORD, objectField(index, field), 1),
    ];
  }
}

export function objectField(index: number, field: keyof typeof OBJECT): number {
  return CHANGE.objects + index * OBJECT_BYTES + OBJECT[field];
}

export function atMost(register: number, limit: number): asm.Statement {
  return asm.unless([register, bpf.BPF_JLE, limit], asm.moveConstant(register, limit));
}
