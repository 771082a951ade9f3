import { u32Bytes } from "../base/bytes";
import * as asm from "../insn/assemble";
import { Label, Listing } from "../insn/listing";
import { createMap, loadProgram, oneValueArray } from "../sys/create";
import type { Fd } from "../sys/fd";
import { updateElement } from "../sys/map-elements";
import { Resources } from "../sys/resources";
import { testRun } from "../sys/test-run";
import * as uapi from "../uapi/bpf";
import type { BpfMap } from "./map";

export const PATCH_PROGRAM_NAME = "tsbpf_patch";

const [VALUE, INPUT, WORD, OLD] = [6, 7, 1, 2];
const SIZES = [8, 4, 2, 1] as const;
/** The shortest that a test run takes: an Ethernet header. */
export const PACKET = Buffer.alloc(14);

export function createInput(bytes: number): Fd {
  return createMap(oneValueArray(bytes, PATCH_PROGRAM_NAME));
}

export function loadWriter(insns: Buffer): Fd {
  return loadProgram({
    // Of the types that can be run on request and may take a spin lock, it needs the least privilege.
    prog_type: uapi.BPF_PROG_TYPE_CGROUP_SKB,
    prog_name: PATCH_PROGRAM_NAME,
    insns,
  });
}

/** A program that writes the same bits of any entry's value, in place. Its input is the value and then the key. */
export class PatchProgram implements Disposable {
  private readonly resources: Resources;
  private readonly input: Fd;
  private readonly program: Fd;
  private readonly keyOffset: number;

  constructor(
    private readonly map: BpfMap,
    readonly mask: Buffer,
    lockOffset: number | undefined,
  ) {
    using resources = new Resources();
    this.keyOffset = Math.ceil(mask.length / 8) * 8;
    this.input = resources
      .add(createInput(this.keyOffset + map.layout.keySize))
      .closeWhenCollected();
    this.program = resources.add(loadWriter(this.code(lockOffset))).closeWhenCollected();
    this.resources = resources.move();
  }

  /** False if there is no such entry. */
  run(key: Uint8Array, value: Buffer): boolean {
    const input = Buffer.concat([value], this.keyOffset + key.length);
    input.set(key, this.keyOffset);
    updateElement(this.input, u32Bytes(0), input);
    return testRun(this.program, { data: PACKET, dataOutSize: 0 }).retval === 1;
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private code(lockOffset: number | undefined): Buffer {
    const { slots, slotSize } = this.map.layout;
    const [listing, absent] = [new Listing(), new Label()];
    const inputAt = (register: number, offset: number): asm.Statement =>
      asm.loadImm64(register, uapi.BPF_PSEUDO_MAP_VALUE, this.input.number, offset);
    const locking = (helper: string, offset: number | undefined): asm.Statement[] =>
      offset === undefined ? [] : [asm.pointTo(1, VALUE, offset), asm.callHelper(helper)];
    for (let cpu = 0; cpu < slots; cpu++) {
      const mask = this.mask.subarray(cpu * slotSize, (cpu + 1) * slotSize);
      if (!mask.some(Boolean)) continue;
      listing.add(
        asm.loadImm64(1, uapi.BPF_PSEUDO_MAP_FD, this.map.fd.number),
        inputAt(2, this.keyOffset),
        asm.moveConstant(3, cpu),
        asm.callHelper(this.map.traits.perCpu ? "map_lookup_percpu_elem" : "map_lookup_elem"),
      );
      listing.gotoIf(uapi.BPF_JEQ, 0, 0, absent);
      listing.add(asm.moveRegister(VALUE, 0), inputAt(INPUT, cpu * slotSize));
      listing.add(...locking("spin_lock", lockOffset));
      listing.add([...stores(mask)].flat(), ...locking("spin_unlock", lockOffset));
    }
    listing.add(asm.moveConstant(0, 1), asm.exit);
    listing.mark(absent);
    listing.add(asm.moveConstant(0, 0), asm.exit);
    return listing.encode();
  }
}

/** In the widest words that fit, so that no reader sees half of a member. */
function* stores(mask: Buffer): Generator<asm.Statement> {
  const isWhole = (at: number, size: number): boolean =>
    at % size === 0 &&
    at + size <= mask.length &&
    mask.subarray(at, at + size).every((it) => it === 0xff);
  for (let at = 0; at < mask.length; at++) {
    if (mask[at] === 0) continue;
    const size = SIZES.find((it) => isWhole(at, it));
    // An instruction's own offset has only 16 bits.
    const move = (by: number): asm.Statement =>
      [VALUE, INPUT].flatMap((it) => asm.computeConstant(uapi.BPF_ADD, it, by));
    yield move(at);
    yield asm.load(size ?? 1, WORD, INPUT, 0);
    if (!size) {
      yield asm.load(1, OLD, VALUE, 0);
      yield asm.computeConstant(uapi.BPF_AND, OLD, ~(mask[at] as number));
      yield asm.compute(uapi.BPF_OR, WORD, OLD);
    }
    yield asm.store(size ?? 1, VALUE, 0, WORD);
    yield move(-at);
    at += (size ?? 1) - 1;
  }
}
