import { FormatError } from "../../base/errors";
import { MAX_TYPE_DEPTH } from "../../base/limits";
import { BTF_INT_BOOL, BTF_INT_CHAR, BTF_INT_SIGNED } from "../../uapi/btf";
import { type Btf, POINTER_SIZE } from "../btf";
import {
  type BtfMember,
  type Enumerator,
  type EnumType,
  isComposite,
  isModifier,
  type TypeId,
} from "../types";

/** The members of one type, counted through nested structs; an array's element counts once. */
export const MAX_VALUE_MEMBERS = 1_000_000;
const MAX_INTEGER_BITS = 128;

/** What the formatter, the encoder and the decoder need of a type, with its bounds checked. */
export type Shape = IntegerShape | FloatShape | ArrayShape | RecordShape;

interface Named {
  /** The typedefs that lead to the type, outermost first, and a record's own name. */
  readonly typeNames?: readonly string[];
}

export interface IntegerShape extends Named {
  readonly kind: "integer";
  /** The bytes that the bits reach into. */
  readonly size: number;
  readonly bitOffset: number;
  readonly bits: number;
  readonly signed: boolean;
  readonly meaning: "number" | "bool" | "char" | "enum" | "pointer";
  /** A bitfield, or a width that no machine word has. Dumps show its bits in hexadecimal. */
  readonly irregular: boolean;
  readonly enumerators: readonly Enumerator[];
  /** What a pointer points to. */
  readonly target?: TypeId;
}

export interface FloatShape extends Named {
  readonly kind: "float";
  readonly size: 4 | 8;
}

export interface ArrayShape extends Named {
  readonly kind: "array";
  readonly size: number;
  readonly element: Shape;
  readonly length: number;
  /** The elements are `char` itself, and not a typedef of it. */
  readonly isText: boolean;
}

export interface RecordShape extends Named {
  readonly kind: "struct" | "union" | "section";
  readonly size: number;
  readonly name: string;
  readonly members: readonly MemberShape[];
  readonly weight: number;
}

export interface MemberShape {
  readonly name: string;
  readonly offset: number;
  readonly shape: Shape;
}

export function isRecord(shape: Shape): shape is RecordShape {
  return "members" in shape;
}

/** A record's members by the names that C reaches them by, through anonymous structs and unions. */
export function namedMembers({ members }: RecordShape): MemberShape[] {
  return members.flatMap((member) => {
    if (member.name) return member;
    if (!isRecord(member.shape)) return [];
    return namedMembers(member.shape).map((it) => ({ ...it, offset: member.offset + it.offset }));
  });
}

export function shapeOf(btf: Btf, typeId: TypeId): Shape {
  return new ShapeReader(btf).shape(typeId, 0);
}

export function unsignedShape(size: number): IntegerShape {
  return integer(() => "an integer", 0, 8 * size, {});
}

/** What stands for the type of bytes that have none. */
export function bytesShape(size: number): ArrayShape {
  return { kind: "array", size, element: unsignedShape(1), length: size, isText: false };
}

/** Refuses bytes that are too few for a value. */
export function requireRoom({ size }: Shape, available: number): void {
  if (available < size) throw new FormatError(`the type needs ${size} bytes, not ${available}`);
}

class ShapeReader {
  private readonly known = new Map<TypeId, Shape>();

  constructor(private readonly btf: Btf) {}

  shape(id: TypeId, depth: number): Shape {
    if (depth > MAX_TYPE_DEPTH) throw this.btf.nestedTooDeeply(id);
    const shape = this.known.get(id) ?? {
      ...this.read(id, depth + 1),
      typeNames: this.typeNames(id),
    };
    this.known.set(id, shape);
    return shape;
  }

  private read(id: TypeId, depth: number): Shape {
    const type = this.btf.resolve(id);
    const label = (): string => this.btf.label(id);
    switch (type.kind) {
      case "int": {
        const { encoding } = type;
        const isChar = encoding === BTF_INT_CHAR && type.bits === 8;
        return integer(label, type.bitOffset, type.bits, {
          signed: (encoding & BTF_INT_SIGNED) !== 0,
          meaning: encoding === BTF_INT_BOOL ? "bool" : isChar ? "char" : "number",
        });
      }
      case "enum":
      case "enum64":
        return integer(label, 0, 8 * type.size, { meaning: "enum", ...enumeration(type) });
      case "ptr":
        return integer(label, 0, 8 * POINTER_SIZE, { meaning: "pointer", target: type.type });
      case "float":
        if (type.size === 4 || type.size === 8) return { kind: "float", size: type.size };
        // BTF does not say which format a float of another size has, so its bits stand for it.
        return integer(label, 0, 8 * type.size, { irregular: true });
      case "array": {
        const element = this.shape(type.type, depth);
        const stride = this.btf.sizeOf(type.type);
        if (element.size > stride)
          throw new FormatError(`${this.btf.label(type.type)} overruns its size`);
        return {
          kind: "array",
          size: this.btf.sizeOf(id),
          element,
          length: type.length,
          isText: this.isCharacter(type.type),
        };
      }
      case "struct":
      case "union": {
        const members = type.members.map((member) => this.member(member, depth));
        return record(label, type, type.kind, members);
      }
      case "datasec": {
        const members = type.entries.flatMap(({ type: variable, offset }) => {
          const { kind, name } = this.btf.type(variable);
          return kind === "var" ? { name, offset, shape: this.shape(variable, depth) } : [];
        });
        return record(label, type, "section", members);
      }
      case "var":
        return this.shape(type.type, depth);
      default:
        throw this.btf.sizeless(id);
    }
  }

  private member({ name, type, bitOffset, bitSize }: BtfMember, depth: number): MemberShape {
    const shape = this.shape(type, depth);
    const offset = Math.floor(bitOffset / 8);
    if (bitSize === 0 && bitOffset % 8 === 0) return { name, offset, shape };
    if (shape.kind !== "integer") {
      throw new FormatError(`the bitfield '${name}' is not of an integer type`);
    }
    const shift = (bitOffset % 8) + (bitSize ? 0 : shape.bitOffset);
    const { signed, meaning, enumerators } = shape;
    const traits = { signed, meaning, enumerators, irregular: true };
    return {
      name,
      offset,
      shape: integer(() => `'${name}'`, shift, bitSize || shape.bits, traits),
    };
  }

  /** Only for a type that has been read, since that finds a chain which never ends. */
  private typeNames(id: TypeId): string[] {
    const names: string[] = [];
    for (let type = this.btf.type(id); ; type = this.btf.type(type.type)) {
      if (type.kind === "typedef" || isComposite(type)) names.push(type.name);
      if (type.kind !== "typedef" && type.kind !== "var" && !isModifier(type)) return names;
    }
  }

  private isCharacter(id: TypeId): boolean {
    let type = this.btf.type(id);
    while (isModifier(type)) type = this.btf.type(type.type);
    if (type.kind !== "int" || type.size !== 1) return false;
    return type.encoding === BTF_INT_CHAR || type.name === "char";
  }
}

function integer(
  label: () => string,
  bitOffset: number,
  bits: number,
  traits: Partial<IntegerShape>,
): IntegerShape {
  if (bits < 1 || bits > MAX_INTEGER_BITS) throw new FormatError(`${label()} has ${bits} bits`);
  return {
    kind: "integer",
    size: Math.ceil((bitOffset + bits) / 8),
    bitOffset,
    bits,
    signed: false,
    meaning: "number",
    irregular: bitOffset !== 0 || ![8, 16, 32, 64].includes(bits),
    enumerators: [],
    ...traits,
  };
}

function enumeration({ size, signed, values }: EnumType): Partial<IntegerShape> {
  // Older compilers never set the sign flag, and store a narrow enum's -1 as 0xffffffff.
  const isSigned = signed || values.some(({ value }) => value >> BigInt(8 * size) !== 0n);
  const wrap = isSigned ? BigInt.asIntN : BigInt.asUintN;
  return {
    signed: isSigned,
    enumerators: values.map(({ name, value }) => ({ name, value: wrap(8 * size, value) })),
  };
}

function record(
  label: () => string,
  { name, size }: { name: string; size: number },
  kind: RecordShape["kind"],
  members: MemberShape[],
): RecordShape {
  const outside = members.find(({ offset, shape }) => offset + shape.size > size);
  if (outside) throw new FormatError(`'${outside.name}' lies outside ${label()}`);
  const weight = members.reduce((sum, { shape }) => sum + weightOf(shape), 1);
  if (weight > MAX_VALUE_MEMBERS) {
    throw new FormatError(`${label()} has more than ${MAX_VALUE_MEMBERS} members in all`);
  }
  return { kind, size, name, members, weight };
}

function weightOf(shape: Shape): number {
  if (shape.kind === "array") return weightOf(shape.element);
  return isRecord(shape) ? shape.weight : 1;
}

/** The distance from one element of an array to the next. */
export function strideOf({ size, length }: ArrayShape): number {
  return length === 0 ? 0 : size / length;
}

/** The member that tells which arm of an enum of Rust is in use. */
export const VARIANT_TAG = "variant";

/** Undefined for a type that is no enum of Rust. */
export function variantTag(shape: Shape): (MemberShape & { shape: IntegerShape }) | undefined {
  const [tag, union, more] = isRecord(shape) ? shape.members : [];
  const isEnum =
    tag?.name === VARIANT_TAG && union?.name === "" && union.shape.kind === "union" && !more;
  return isEnum && tag.shape.kind === "integer" ? { ...tag, shape: tag.shape } : undefined;
}
