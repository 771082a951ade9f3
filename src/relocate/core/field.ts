import { FormatError } from "../../base/errors";
import { type BtfType, isEnum } from "../../btf/types";
import {
  BPF_CORE_FIELD_BYTE_OFFSET,
  BPF_CORE_FIELD_BYTE_SIZE,
  BPF_CORE_FIELD_LSHIFT_U64,
  BPF_CORE_FIELD_RSHIFT_U64,
  BPF_CORE_FIELD_SIGNED,
} from "../../uapi/bpf";
import { BTF_INT_SIGNED } from "../../uapi/btf";
import { type FieldPath, lastStep } from "./access";

const REGISTER_BITS = 64;

/** Where a field is, and the load that reads it. A bitfield is read with the word around it. */
export interface FieldLayout {
  readonly bitOffset: number;
  readonly bitSize: number;
  readonly loadOffset: number;
  readonly loadSize: number;
  readonly isBitfield: boolean;
  readonly type: BtfType;
  /** The size of one access: of an element, if the field is an array. */
  readonly accessSize: number;
}

export function fieldLayout(path: FieldPath): FieldLayout {
  const { btf, steps } = path;
  const { member, type: typeId } = lastStep(path);
  const bitOffset = steps.reduce((sum, step) => sum + step.bitOffset, 0);
  const size = btf.sizeOf(typeId);
  const type = btf.resolve(typeId);

  if (!member?.bitSize) {
    let element = typeId;
    for (let it = type; it.kind === "array"; it = btf.resolve(element)) element = it.type;
    return {
      bitOffset,
      bitSize: size * 8,
      loadOffset: Math.floor(bitOffset / 8),
      loadSize: size,
      isBitfield: false,
      type,
      accessSize: btf.sizeOf(element),
    };
  }
  const { bitSize } = member;
  for (let loadSize = Math.max(size, 1); loadSize * 8 <= REGISTER_BITS; loadSize *= 2) {
    const loadOffset = Math.floor(bitOffset / 8 / loadSize) * loadSize;
    if (bitOffset + bitSize <= (loadOffset + loadSize) * 8) {
      return { bitOffset, bitSize, loadOffset, loadSize, isBitfield: true, type, accessSize: 0 };
    }
  }
  throw new FormatError(`no aligned 64-bit load covers the bitfield '${member.name}'`);
}

export function fieldFact(field: FieldLayout, kind: number): number {
  switch (kind) {
    case BPF_CORE_FIELD_BYTE_OFFSET:
      return field.loadOffset;
    case BPF_CORE_FIELD_BYTE_SIZE:
      return field.loadSize;
    case BPF_CORE_FIELD_SIGNED:
      return Number(isSigned(field.type));
    case BPF_CORE_FIELD_LSHIFT_U64:
      return REGISTER_BITS - (field.bitOffset + field.bitSize - field.loadOffset * 8);
    case BPF_CORE_FIELD_RSHIFT_U64:
      return REGISTER_BITS - field.bitSize;
    default:
      // BPF_CORE_FIELD_EXISTS
      return 1;
  }
}

/** Whether a load of the kernel's size, which zero-extends, still gives the program the right value. */
export function mayResize({ type: ours }: FieldLayout, { type: theirs }: FieldLayout): boolean {
  const isUnsigned = (type: BtfType): boolean => type.kind === "int" && !isSigned(type);
  return (ours.kind === "ptr" && theirs.kind === "ptr") || (isUnsigned(ours) && isUnsigned(theirs));
}

function isSigned(type: BtfType): boolean {
  return isEnum(type) ? type.signed : type.kind === "int" && (type.encoding & BTF_INT_SIGNED) !== 0;
}
