import { unlessRefused } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { fieldOffset } from "../../btf/lookup/field-offset";
import {
  assemble,
  callHelper,
  compute,
  exit,
  load,
  loadImm64,
  moveConstant,
  moveRegister,
  pointTo,
  type Statement,
  store,
  storeConstant,
  unless,
} from "../../insn/assemble";
import type { ObjectKind } from "../../sys/objects";
import { BPF_AND, BPF_JEQ, BPF_JNE, BPF_XOR } from "../../uapi/bpf";
import { kernelBtf } from "../btf/kernel";
import { runIterator } from "../own-programs";
import { isInFirstPidNamespace } from "./processes";

/** A process's hold on an object. There is one for each fd. */
export type Hold = readonly [pid: number, id: number];

/** For each kind: the name of its anonymous file, and the way from the file's data to the id. */
const KINDS: Record<ObjectKind, { name: string; toId: readonly string[] }> = {
  prog: { name: "bpf-prog", toId: ["bpf_prog.aux", "bpf_prog_aux.id"] },
  map: { name: "bpf-map", toId: ["bpf_map.id"] },
  // With an underscore when it was made, and a hyphen when it was opened later.
  link: { name: "bpf?link", toId: ["bpf_link.id"] },
  btf: { name: "btf", toId: ["btf.id"] },
};

const ANON_INODE_FS_MAGIC = 0x09041934;
const [VALUE, FILE, CONTEXT, FRAME] = [0, 6, 7, 10];
/** Places on the program's stack. A record is a pid and an id, each in the low half of 64 bits. */
const [RECORD, SCRATCH] = [-16, -24];
const RECORD_BYTES = 16;

export function iterateIfPossible(kind: ObjectKind): Hold[] | undefined {
  // In a container, the iterator's pids would mean other processes, or none.
  return unlessRefused(() => (isInFirstPidNamespace() ? iterateHolds(kind) : undefined));
}

/**
 * Walks every open file of the machine inside the kernel, with a `task_file` iterator. Pids are
 * those of the first pid namespace. It fails on a kernel without BTF or iterators.
 */
export function iterateHolds(kind: ObjectKind): Hold[] {
  const btf = kernelBtf();
  const code = iteratorProgram(btf, kind);
  const output = runIterator({ name: "tsbpf_holders", target: "bpf_iter_task_file", code }, btf);
  const holds: Hold[] = [];
  for (let at = 0; at < output.length; at += RECORD_BYTES) {
    holds.push([output.readUInt32LE(at), output.readUInt32LE(at + 8)]);
  }
  return holds;
}

/**
 * It knows a BPF object's file by its name, as /proc does. The address of the file's operations
 * would do too, but reading kallsyms for it costs more than the whole walk.
 */
function iteratorProgram(btf: Btf, kind: ObjectKind): Buffer {
  const offset = (field: string): number => fieldOffset(btf, field);
  const fromContext = (dst: number, name: string): Statement =>
    load(8, dst, CONTEXT, offset(`bpf_iter__task_file.${name}`));
  const follow = (...fields: string[]): Statement => fields.flatMap((it) => readAt(offset(it)));
  const { name, toId } = KINDS[kind];

  return assemble(
    moveRegister(CONTEXT, 1),
    fromContext(FILE, "file"),
    onlyIf(FILE, BPF_JNE, 0),

    moveRegister(VALUE, FILE),
    follow("file.f_inode", "inode.i_sb", "super_block.s_magic"),
    onlyIf(VALUE, BPF_JEQ, ANON_INODE_FS_MAGIC),

    moveRegister(VALUE, FILE),
    follow("file.f_path.dentry", "dentry.d_name.name"),
    onlyIfNamed(name),

    moveRegister(VALUE, FILE),
    follow("file.private_data", ...toId),
    store(8, FRAME, RECORD + 8, VALUE),
    fromContext(VALUE, "task"),
    onlyIf(VALUE, BPF_JNE, 0),
    follow("task_struct.tgid"),
    store(8, FRAME, RECORD, VALUE),

    fromContext(1, "meta"),
    load(8, 1, 1, offset("bpf_iter_meta.seq")),
    pointTo(2, FRAME, RECORD),
    moveConstant(3, RECORD_BYTES),
    callHelper("seq_write"),
    moveConstant(0, 0),
    exit,
  );
}

/** Moves on to the next file unless a register compares so with a constant. */
function onlyIf(register: number, comparison: number, constant: number): Statement {
  return unless([register, comparison, constant], moveConstant(0, 0), exit);
}

/** Compares the string at VALUE with up to 8 characters, of which `?` stands for any. */
function onlyIfNamed(name: string): Statement {
  const wanted = Buffer.from(name.padEnd(8, "\0"));
  const mask = Buffer.from(Array.from(wanted, (_, index) => (name[index] === "?" ? 0 : 0xff)));
  const combine = (operation: number, bytes: Buffer): Statement =>
    [
      loadImm64(1, 0, bytes.readInt32LE(0), bytes.readInt32LE(4)),
      compute(operation, VALUE, 1),
    ].flat();
  return [
    readAt(0, Math.min(name.length + 1, wanted.length)),
    combine(BPF_XOR, wanted),
    combine(BPF_AND, mask),
    onlyIf(VALUE, BPF_JEQ, 0),
  ].flat();
}

/** Replaces the address in VALUE with what lies `offset` past it. */
function readAt(offset: number, bytes = 8): Statement {
  return [
    pointTo(3, VALUE, offset),
    moveConstant(2, bytes),
    pointTo(1, FRAME, SCRATCH),
    storeConstant(8, FRAME, SCRATCH, 0),
    callHelper("probe_read_kernel"),
    load(8, VALUE, FRAME, SCRATCH),
  ].flat();
}
