import { MAX_TYPE_DEPTH } from "../../base/limits";
import type { Btf } from "../../btf/btf";
import { type BtfType, type CompositeType, isComposite, type TypeId } from "../../btf/types";
import type { Declaration } from "./input";

/** How two declarations of one name differ, in words; undefined if they can be one. */
export function findMismatch(first: Declaration, second: Declaration): string | undefined {
  const comparison = new Comparison(first.btf, second.btf);
  const isMap = [first, second].every(({ type }) => type.section === ".maps");
  if (!isMap) return comparison.types(first.type.id, second.type.id, true, 0);
  const definition = ({ btf, type }: Declaration): TypeId => btf.expect(type.id, "var").type;
  return comparison.maps(definition(first), definition(second), 0);
}

type Mismatch = string | undefined;

function describe(type: BtfType): string {
  if (type.kind === "int" || type.kind === "float") return type.name;
  const kind = type.kind === "fwd" ? (type.isUnion ? "union" : "struct") : type.kind;
  return `${kind} ${type.name}`.trim();
}

function unequal(what: string, a: unknown, b: unknown): Mismatch {
  return a === b ? undefined : `${what} is ${a} and ${b}`;
}

function firstOf<T>(items: readonly T[], compare: (item: T, index: number) => Mismatch): Mismatch {
  for (const [index, item] of items.entries()) {
    const mismatch = compare(item, index);
    if (mismatch) return mismatch;
  }
  return undefined;
}

class Comparison {
  private readonly agreed = new Set<string>();

  constructor(
    private readonly left: Btf,
    private readonly right: Btf,
  ) {}

  /** Typedefs, qualifiers, signedness and array lengths do not count, as in libbpf. */
  types(leftId: TypeId, rightId: TypeId, byValue: boolean, depth: number): Mismatch {
    const key = `${leftId} ${rightId} ${byValue}`;
    if (this.agreed.has(key)) return undefined;
    if (depth > MAX_TYPE_DEPTH) throw this.right.nestedTooDeeply(rightId);
    const [a, b] = [this.left.resolve(leftId), this.right.resolve(rightId)];
    const mismatch = this.resolved(a, b, byValue, depth + 1);
    if (!mismatch) this.agreed.add(key);
    return mismatch;
  }

  /** The order of the attributes does not count, nor does one that is left out and is 0. */
  maps(leftId: TypeId, rightId: TypeId, depth: number): Mismatch {
    if (depth > 1) return undefined;
    const [a, b] = [attributesOf(this.left, leftId), attributesOf(this.right, rightId)];
    const nested = (name: string, compare: (x: TypeId, y: TypeId) => Mismatch): Mismatch => {
      const [x, y] = [a.types.get(name), b.types.get(name)];
      if (x === undefined && y === undefined) return undefined;
      if (x === undefined || y === undefined) return `only one gives the type of its ${name}`;
      const mismatch = compare(x, y);
      return mismatch && `in its ${name}, ${mismatch}`;
    };
    return (
      firstOf([...a.numbers.keys(), ...b.numbers.keys()], (name) =>
        unequal(name, a.numbers.get(name) ?? 0, b.numbers.get(name) ?? 0),
      ) ??
      firstOf(["key", "value"], (name) => nested(name, (x, y) => this.types(x, y, true, 0))) ??
      nested("inner map", (x, y) => this.maps(x, y, depth + 1))
    );
  }

  private resolved(a: BtfType, b: BtfType, byValue: boolean, depth: number): Mismatch {
    if (isComposite(a) || a.kind === "fwd") {
      // Behind a pointer the name is enough, as it is for the compiler.
      const mismatch = unequal("a type", describe(a), describe(b));
      if (mismatch || !byValue) return mismatch;
      if (isComposite(a) && isComposite(b)) return this.members(a, b, depth);
    }
    const nameMatters = a.kind === "enum" || a.kind === "enum64";
    if (a.kind !== b.kind || (nameMatters && a.name !== b.name)) {
      return `a type is ${describe(a)} and ${describe(b)}`;
    }
    if ("size" in a && "size" in b) return unequal(`the size of ${describe(a)}`, a.size, b.size);
    if (a.kind === "func_proto" && b.kind === "func_proto") {
      const mismatch =
        unequal("the number of parameters", a.params.length, b.params.length) ??
        firstOf(a.params, ({ type }, i) =>
          this.types(type, b.params[i]?.type ?? 0, byValue, depth),
        );
      if (mismatch) return mismatch;
    }
    if (!("type" in a && "type" in b)) return undefined;
    return this.types(a.type, b.type, byValue && a.kind !== "ptr", depth);
  }

  private members(a: CompositeType, b: CompositeType, depth: number): Mismatch {
    return (
      unequal(`the number of members of ${describe(a)}`, a.members.length, b.members.length) ??
      firstOf(a.members, (member, i) => {
        const other = b.members[i] ?? member;
        const place = `member ${member.name} of ${describe(a)}`;
        return (
          unequal(`member ${i + 1} of ${describe(a)}`, member.name, other.name) ??
          unequal(`the bit offset of ${place}`, member.bitOffset, other.bitOffset) ??
          unequal(`the width of ${place}`, member.bitSize, other.bitSize) ??
          this.types(member.type, other.type, true, depth)
        );
      })
    );
  }
}

interface Attributes {
  readonly numbers: Map<string, number>;
  readonly types: Map<string, TypeId>;
}

function attributesOf(btf: Btf, definition: TypeId): Attributes {
  const numbers = new Map<string, number>();
  const types = new Map<string, TypeId>();
  for (const { name, type: id } of btf.expect(btf.resolveId(definition), "struct").members) {
    const type = btf.resolve(id);
    if (name === "values" && type.kind === "array") {
      const inner = btf.expect(btf.resolveId(type.type), "ptr").type;
      if (btf.resolve(inner).kind === "struct") types.set("inner map", inner);
    } else if (type.kind === "ptr" && (name === "key" || name === "value")) {
      types.set(name, type.type);
      numbers.set(`${name}_size`, btf.sizeOf(type.type));
    } else if (type.kind === "ptr") {
      numbers.set(name, btf.expect(btf.resolveId(type.type), "array").length);
    }
  }
  return { numbers, types };
}
