import { FormatError, within } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import {
  instructionCount,
  LOAD_IMM64,
  patchImm64,
  patchInstruction,
  readInstruction,
} from "../../insn/instruction";
import * as uapi from "../../uapi/bpf";
import type { Draft } from "../draft";
import { RelocationError } from "../target";
import type { Answer } from "./question";
import { CoreResolver, type SearchOrder } from "./resolver";

const POISON = 0xbad2310;
const CLASS_MASK = 0x07;
const SIZE_MASK = 0x18;
const LARGEST_OFFSET = 0x7fff;
const SIZE_CODES = new Map([
  [1, uapi.BPF_B],
  [2, uapi.BPF_H],
  [4, uapi.BPF_W],
  [8, uapi.BPF_DW],
]);

/** Applies the CO-RE relocations of these functions. */
export function applyCore(drafts: readonly Draft[], local: Btf, searchOrder: SearchOrder): void {
  const resolver = new CoreResolver(local, searchOrder);
  const work = drafts
    .flatMap((draft) => draft.spec.coreRelocations.map((relocation) => ({ draft, relocation })))
    .sort((a, b) => a.relocation.order - b.relocation.order);

  for (const { draft, relocation } of work) {
    const { index } = relocation;
    within(`function '${draft.spec.name}', instruction ${index}`, () => {
      if (relocation.kind === uapi.BPF_CORE_TYPE_ID_LOCAL) {
        patch(draft, index, { value: BigInt(relocation.typeId) }, { subject: "a local type" });
        return;
      }
      const { question, matches, isMistyped } = resolver.resolve(relocation);
      const { whenAbsent, subject } = question;
      const answer =
        matches[0]?.answer ?? (whenAbsent === undefined ? undefined : { value: whenAbsent });
      if (answer) patch(draft, index, answer, question);
      else if (isMistyped)
        draft.poison(
          index,
          POISON,
          `${subject} has another type in this kernel than the object declares`,
        );
      else draft.poison(index, POISON, `${subject} does not exist in this kernel`);
    });
  }
}

function patch(
  draft: Draft,
  index: number,
  { value, resize }: Answer,
  { subject, compiled }: { subject: string; compiled?: bigint },
): void {
  const { code, offset, imm } = readInstruction(draft.code, index);
  const kind = code & CLASS_MASK;
  const accessesMemory = kind === uapi.BPF_LDX || kind === uapi.BPF_ST || kind === uapi.BPF_STX;
  const found = accessesMemory ? offset : imm;
  if (compiled !== undefined && compiled !== BigInt(found)) {
    throw new FormatError(`it holds ${found}, and BTF puts ${subject} at ${compiled}`);
  }

  if ((kind === uapi.BPF_ALU || kind === uapi.BPF_ALU64) && (code & uapi.BPF_X) === 0) {
    patchInstruction(draft.code, index, { imm: Number(BigInt.asIntN(32, value)) });
  } else if (code === LOAD_IMM64 && index + 1 < instructionCount(draft.code)) {
    patchImm64(draft.code, index, value);
  } else if (!accessesMemory) {
    throw new FormatError(`it has no constant for CO-RE to set to ${subject}`);
  } else if (value < 0n || value > LARGEST_OFFSET) {
    throw new RelocationError(
      `${subject} is at offset ${value} in this kernel, too far for a direct access`,
    );
  } else if (!resize) {
    patchInstruction(draft.code, index, { offset: Number(value) });
  } else {
    const size = SIZE_CODES.get(resize.to);
    if (resize.isSafe && size !== undefined && SIZE_CODES.get(resize.from) === (code & SIZE_MASK)) {
      patchInstruction(draft.code, index, {
        offset: Number(value),
        code: (code & ~SIZE_MASK) | size,
      });
    } else {
      draft.poison(
        index,
        POISON,
        `${subject} has another size in this kernel, so it cannot be read directly`,
      );
    }
  }
}
