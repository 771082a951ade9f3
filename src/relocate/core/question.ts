import { FormatError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import type { CoreRelocation } from "../../btf/ext";
import { DAMAGED, essentialName, isEnum, type TypeId } from "../../btf/types";
import * as uapi from "../../uapi/bpf";
import { describePath, type FieldPath, lastStep, localPath, pathInTarget } from "./access";
import { sameName, TypeComparison } from "./compatibility";
import { fieldFact, fieldLayout, mayResize } from "./field";

export interface Answer {
  readonly value: bigint;
  /** For a field: the way to it in the kernel's type. */
  readonly path?: FieldPath;
  /** For a field's offset, when the kernel's field has another size than the object's. */
  readonly resize?: { readonly from: number; readonly to: number; readonly isSafe: boolean };
}

/** What one CO-RE relocation asks about a kernel's types. */
export interface Question {
  /** In source terms: `task_struct.state`, `struct bpf_link`, `enum pid_type's PIDTYPE_MAX`. */
  readonly subject: string;
  /** The object's own type for the subject. */
  readonly type: TypeId;
  /** What the compiler must have put into the instruction, where that is certain. */
  readonly compiled?: bigint;
  /** The answer when the kernel has no such thing. Without one, the instruction must not run. */
  readonly whenAbsent?: bigint;
  /** Undefined if this candidate for the root type does not have the subject. */
  ask(btf: Btf, candidate: TypeId): Answer | undefined;
  /** Whether the candidate has something of the subject's name, whatever its type. */
  hasName?(btf: Btf, candidate: TypeId): boolean;
}

export type Relocation = Omit<CoreRelocation, "offset">;

export function questionOf(local: Btf, relocation: Relocation): Question {
  switch (relocation.kind) {
    case uapi.BPF_CORE_FIELD_BYTE_OFFSET:
    case uapi.BPF_CORE_FIELD_BYTE_SIZE:
    case uapi.BPF_CORE_FIELD_EXISTS:
    case uapi.BPF_CORE_FIELD_SIGNED:
    case uapi.BPF_CORE_FIELD_LSHIFT_U64:
    case uapi.BPF_CORE_FIELD_RSHIFT_U64:
      return fieldQuestion(local, relocation);
    case uapi.BPF_CORE_TYPE_ID_TARGET:
    case uapi.BPF_CORE_TYPE_EXISTS:
    case uapi.BPF_CORE_TYPE_SIZE:
    case uapi.BPF_CORE_TYPE_MATCHES:
      return typeQuestion(local, relocation);
    case uapi.BPF_CORE_ENUMVAL_EXISTS:
    case uapi.BPF_CORE_ENUMVAL_VALUE:
      return enumeratorQuestion(local, relocation);
    default:
      throw new FormatError(`CO-RE relocation kind ${relocation.kind} is newer than this tsbpf`);
  }
}

function fieldQuestion(local: Btf, { typeId, access, kind }: Relocation): Question {
  const ourPath = localPath(local, typeId, access);
  const ours = fieldLayout(ourPath);
  const isOffset = kind === uapi.BPF_CORE_FIELD_BYTE_OFFSET;
  return {
    subject: describePath(local.type(typeId).name, ourPath),
    type: lastStep(ourPath).type,
    hasName: (btf, candidate) => !!pathInTarget(ourPath, btf, candidate, { ofAnyType: true }),
    // Compilers differ in the word with which they read a bitfield.
    compiled: isOffset && !ours.isBitfield ? BigInt(ours.loadOffset) : undefined,
    whenAbsent: kind === uapi.BPF_CORE_FIELD_EXISTS ? 0n : undefined,
    ask(btf, candidate) {
      const path = pathInTarget(ourPath, btf, candidate);
      if (!path) return undefined;
      if (kind === uapi.BPF_CORE_FIELD_EXISTS) return { value: 1n, path };
      const theirs = fieldLayout(path);
      const [from, to] = [ours.accessSize, theirs.accessSize];
      const isSafe = from > 0 && to > 0 && mayResize(ours, theirs);
      const resize = isOffset && from !== to ? { from, to, isSafe } : undefined;
      return { value: BigInt(fieldFact(theirs, kind)), path, resize };
    },
  };
}

function typeQuestion(local: Btf, { typeId, kind }: Relocation): Question {
  const { kind: keyword, name } = local.type(typeId);
  return {
    subject: `${keyword} ${essentialName(name)}`,
    type: typeId,
    whenAbsent: 0n,
    ask(btf, candidate) {
      const comparison = new TypeComparison(local, btf);
      const found =
        kind === uapi.BPF_CORE_TYPE_MATCHES
          ? comparison.match(typeId, candidate)
          : comparison.areCompatible(typeId, candidate);
      if (!found) return undefined;
      if (kind === uapi.BPF_CORE_TYPE_SIZE) return { value: BigInt(btf.sizeOf(candidate)) };
      return { value: kind === uapi.BPF_CORE_TYPE_ID_TARGET ? BigInt(candidate) : 1n };
    },
  };
}

function enumeratorQuestion(local: Btf, { typeId, access, kind }: Relocation): Question {
  const ours = local.expect(local.resolveId(typeId), "enum", "enum64").values[Number(access)];
  if (!ours)
    throw new FormatError(`${local.label(typeId)} has no enumerator '${access}'; ${DAMAGED}`);
  const asksExistence = kind === uapi.BPF_CORE_ENUMVAL_EXISTS;
  return {
    subject: `${essentialName(ours.name)} of enum ${essentialName(local.type(typeId).name)}`,
    type: typeId,
    whenAbsent: asksExistence ? 0n : undefined,
    ask(btf, candidate) {
      const type = btf.resolve(candidate);
      const theirs = isEnum(type) ? type.values.find((it) => sameName(it, ours)) : undefined;
      if (!theirs) return undefined;
      if (asksExistence) return { value: 1n };
      // libbpf extends the sign of every 32-bit enumerator, and programs are written against that.
      return { value: type.kind === "enum" ? BigInt.asIntN(32, theirs.value) : theirs.value };
    },
  };
}
