import { FormatError } from "../../base/errors";
import { MAX_TYPE_DEPTH } from "../../base/limits";
import type { Btf } from "../../btf/btf";
import { type BtfType, essentialName, isComposite, isEnum, type TypeId } from "../../btf/types";
import { BTF_INT_SIGNED } from "../../uapi/btf";

/** Prototypes and structs branch, so depth alone does not bound the work of one comparison. */
const MAX_STEPS = 1_000_000;

/** CO-RE's three ways to compare a type of the object with one of the kernel. */
export class TypeComparison {
  private steps = 0;

  constructor(
    private readonly local: Btf,
    private readonly target: Btf,
  ) {}

  /** Whether a field of the local type can be read from one of the target type. */
  fieldsAgree(localId: TypeId, targetId: TypeId, depth = 0): boolean {
    const [ours, theirs] = this.resolve(localId, targetId, depth);
    if (isComposite(ours)) return isComposite(theirs);
    if (!sameKind(ours, theirs)) return false;
    if (ours.kind === "array" && theirs.kind === "array") {
      return this.fieldsAgree(ours.type, theirs.type, depth + 1);
    }
    if (isEnum(ours) || ours.kind === "fwd")
      return !ours.name || !theirs.name || sameName(ours, theirs);
    return ours.kind === "ptr" || ours.kind === "float" || areWholeIntegers(ours, theirs);
  }

  /** Whether two types have the same shape, whatever their names, sizes and members. */
  areCompatible(localId: TypeId, targetId: TypeId, depth = 0): boolean {
    const [ours, theirs] = this.resolve(localId, targetId, depth);
    if (!sameKind(ours, theirs)) return false;
    if (ours.kind === "int") return areWholeIntegers(ours, theirs);
    if (ours.kind === "float") return false;
    return partsAgree(ours, theirs, (a, b) => this.areCompatible(a, b, depth + 1));
  }

  /** Whether the target has all that the local type spells out: names, sizes, signs, members. */
  match(localId: TypeId, targetId: TypeId, behindPointer = false, depth = 0): boolean {
    const [ours, theirs] = this.resolve(localId, targetId, depth);
    if (!sameName(ours, theirs)) return false;
    if (behindPointer && keyword(ours)) return keyword(ours) === keyword(theirs);
    if (!sameKind(ours, theirs)) return false;
    const deeper = (a: TypeId, b: TypeId): boolean =>
      this.match(a, b, behindPointer || ours.kind === "ptr", depth + 1);

    if (isComposite(ours) && isComposite(theirs)) {
      return isSubset(
        ours.members,
        theirs.members,
        (a, b) => sameName(a, b) && deeper(a.type, b.type),
      );
    }
    if (isEnum(ours) && isEnum(theirs)) {
      return ours.size === theirs.size && isSubset(ours.values, theirs.values, sameName);
    }
    if (ours.kind === "int" && theirs.kind === "int") {
      return (
        ours.size === theirs.size && ((ours.encoding ^ theirs.encoding) & BTF_INT_SIGNED) === 0
      );
    }
    if (ours.kind === "array" && theirs.kind === "array" && ours.length !== theirs.length)
      return false;
    return (
      ours.kind !== "float" && keyword(ours) === keyword(theirs) && partsAgree(ours, theirs, deeper)
    );
  }

  private resolve(localId: TypeId, targetId: TypeId, depth: number): [BtfType, BtfType] {
    if (depth > MAX_TYPE_DEPTH) throw this.local.nestedTooDeeply(localId);
    if (++this.steps > MAX_STEPS)
      throw new FormatError(`${this.local.label(localId)} is too complex to compare`);
    return [this.local.resolve(localId), this.target.resolve(targetId)];
  }
}

/** Compares what two types of one kind are built from. Kinds built from nothing agree. */
function partsAgree(
  ours: BtfType,
  theirs: BtfType,
  agree: (a: TypeId, b: TypeId) => boolean,
): boolean {
  const partsOf = (type: BtfType): TypeId[] => [
    ...("type" in type ? [type.type] : []),
    ...(type.kind === "func_proto" ? type.params.map((param) => param.type) : []),
  ];
  const [a, b] = [partsOf(ours), partsOf(theirs)];
  return a.length === b.length && a.every((part, index) => agree(part, b[index] ?? 0));
}

function isSubset<T>(
  ours: readonly T[],
  theirs: readonly T[],
  same: (a: T, b: T) => boolean,
): boolean {
  return ours.length <= theirs.length && ours.every((a) => theirs.some((b) => same(a, b)));
}

function sameKind(a: BtfType, b: BtfType): boolean {
  return a.kind === b.kind || (isEnum(a) && isEnum(b));
}

export function sameName(a: { name: string }, b: { name: string }): boolean {
  return a.name === b.name || essentialName(a.name) === essentialName(b.name);
}

/** `struct` or `union`, whether the type is defined or only declared. */
function keyword(type: BtfType): string | undefined {
  if (type.kind === "fwd") return type.isUnion ? "union" : "struct";
  return isComposite(type) ? type.kind : undefined;
}

function areWholeIntegers(a: BtfType, b: BtfType): boolean {
  return a.kind === "int" && b.kind === "int" && a.bitOffset === 0 && b.bitOffset === 0;
}
