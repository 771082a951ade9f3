// bpf(2) can only replace a whole value, which would undo what the running programs write meanwhile.

import { roundUp, u32Bytes } from "../../base/bytes";
import { unlessErrno } from "../../base/errors";
import * as asm from "../../insn/assemble";
import { Label, Listing } from "../../insn/listing";
import type { BpfMap } from "../../map/map";
import { createInput, loadWriter, PACKET } from "../../map/patch-program";
import type { Fd } from "../../sys/fd";
import { updateElement } from "../../sys/map-elements";
import { Resources } from "../../sys/resources";
import { testRun } from "../../sys/test-run";
import * as uapi from "../../uapi/bpf";
import { EINTR } from "../../uapi/errno";
import { type Cell, wordsOf } from "./cells";
import { DONE_AT, type Progress } from "./journal";

/** What the other version did to one CPU's value of one entry. */
export interface Operation {
  readonly key: Buffer;
  readonly before: Buffer;
  readonly after: Buffer;
}

const [VALUE, INPUT, PROGRESS, PRESENT, OTHER] = [6, 7, 8, 1, 2];
/** The input starts with the numbers of its first operation and of the one after its last. */
const HEADER_BYTES = 8;
const INPUT_BYTES = 128 * 1024;

/**
 * Merges some cells of one entry in each run, under the value's lock: it adds to a counter what the
 * other version added, and stores any other cell unless this version has changed it too. It counts its
 * own runs in a pinned map, so that none is repeated, wherever the process is killed.
 */
export class MergeProgram implements Disposable {
  private readonly resources: Resources;
  private readonly input: Fd;
  private readonly program: Fd;
  private readonly start: number;
  private readonly length: number;
  private readonly stride: number;
  private readonly room: number;

  constructor(
    private readonly map: BpfMap,
    private readonly cells: readonly Cell[],
    private readonly progress: Progress,
    lockOffset: number | undefined,
    /** Stores whatever is there. */
    private readonly isForced: boolean,
  ) {
    using resources = new Resources();
    const [first, last] = [cells[0] as Cell, cells.at(-1) as Cell];
    this.start = first.offset - (first.offset % 8);
    this.length = roundUp(last.offset + last.size - this.start, 8);
    this.stride = 2 * this.length + roundUp(map.layout.keySize, 8);
    this.room = Math.ceil(INPUT_BYTES / this.stride);
    this.input = resources.add(createInput(HEADER_BYTES + this.room * this.stride));
    this.program = resources.add(loadWriter(this.code(lockOffset)));
    this.resources = resources.move();
  }

  /** Carries out the operations that are left of these, of which the first has the number `first`. */
  run(operations: readonly Operation[], first: number): void {
    const { start, length, stride, room } = this;
    const input = Buffer.alloc(HEADER_BYTES + room * stride);
    for (
      let next = this.progress.done;
      next < first + operations.length;
      next = this.progress.done
    ) {
      const some = operations.slice(next - first, next - first + room);
      input.set([...u32Bytes(next), ...u32Bytes(next + some.length)]);
      for (const [index, { key, before, after }] of some.entries()) {
        const at = HEADER_BYTES + index * stride;
        before.copy(input, at, start, start + length);
        after.copy(input, at + length, start, start + length);
        key.copy(input, at + 2 * length);
      }
      updateElement(this.input, u32Bytes(0), input);
      unlessErrno([EINTR], () =>
        testRun(this.program, { data: PACKET, dataOutSize: 0, repeat: some.length }),
      );
    }
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private code(lockOffset: number | undefined): Buffer {
    const [code, done, end] = [new Listing(), new Label(), new Label()];
    const locking = (helper: string): asm.Statement[] =>
      lockOffset === undefined
        ? []
        : [asm.pointTo(1, VALUE, lockOffset - this.start), asm.callHelper(helper)];
    code.add(
      asm.loadImm64(PROGRESS, uapi.BPF_PSEUDO_MAP_VALUE, this.progress.map.fd.number),
      asm.loadImm64(INPUT, uapi.BPF_PSEUDO_MAP_VALUE, this.input.number),
      ...[asm.load(4, 1, PROGRESS, DONE_AT), asm.load(4, 2, INPUT, 4)],
    );
    code.gotoIfRegisters(uapi.BPF_JGE, 1, 2, end);
    code.add(asm.load(4, 2, INPUT, 0), asm.compute(uapi.BPF_SUB, 1, 2));
    code.gotoIf(uapi.BPF_JGE, 1, this.room, end);
    code.add(
      asm.computeConstant(uapi.BPF_MUL, 1, this.stride),
      asm.compute(uapi.BPF_ADD, INPUT, 1),
      asm.loadImm64(1, uapi.BPF_PSEUDO_MAP_FD, this.map.fd.number),
      asm.pointTo(2, INPUT, HEADER_BYTES + 2 * this.length),
      asm.callHelper("map_lookup_elem"),
    );
    code.gotoIf(uapi.BPF_JEQ, 0, 0, done);
    code.add(asm.pointTo(VALUE, 0, this.start), ...locking("spin_lock"));
    for (const cell of this.cells) this.merge(code, cell);
    code.add(...locking("spin_unlock"));
    code.mark(done);
    code.add(asm.moveConstant(1, 1), asm.atomicAdd(4, PROGRESS, DONE_AT, 1));
    code.mark(end);
    code.add(asm.moveConstant(0, 0), asm.exit);
    return code.encode();
  }

  private merge(code: Listing, cell: Cell): void {
    const [before, after] = [HEADER_BYTES, HEADER_BYTES + this.length];
    const words = wordsOf(cell).map(([offset, size]) => [offset - this.start, size] as const);
    const [next, changed] = [new Label(), new Label()];
    // A cell that the other version left alone is not written at all, since any store could race.
    for (const [at, size] of words) {
      code.add(
        asm.load(size, PRESENT, INPUT, after + at),
        asm.load(size, OTHER, INPUT, before + at),
      );
      code.gotoIfRegisters(uapi.BPF_JNE, PRESENT, OTHER, changed);
    }
    code.goto(next);
    code.mark(changed);
    if (cell.use === "add") {
      const [at, size] = [cell.offset - this.start, cell.size as asm.AccessSize];
      code.add(
        asm.load(size, PRESENT, INPUT, after + at),
        asm.load(size, OTHER, INPUT, before + at),
      );
      code.add(asm.compute(uapi.BPF_SUB, PRESENT, OTHER));
      if ((size === 4 || size === 8) && words.length === 1)
        code.add(asm.atomicAdd(size, VALUE, at, PRESENT));
      else
        code.add(
          asm.load(size, OTHER, VALUE, at),
          asm.compute(uapi.BPF_ADD, OTHER, PRESENT),
          asm.store(size, VALUE, at, OTHER),
        );
    } else {
      for (const [at, size] of this.isForced ? [] : words) {
        code.add(asm.load(size, PRESENT, VALUE, at), asm.load(size, OTHER, INPUT, before + at));
        code.gotoIfRegisters(uapi.BPF_JNE, PRESENT, OTHER, next);
      }
      for (const [at, size] of words)
        code.add(asm.load(size, OTHER, INPUT, after + at), asm.store(size, VALUE, at, OTHER));
    }
    code.mark(next);
  }
}
