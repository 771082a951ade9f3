import { readCString, viewOf } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { once } from "../../base/records";
import { ADDRESS_BYTES } from "../../text/address";
import { isList, membersOf, quoteInput } from "../../text/json-input";
import { someOf } from "../../text/printable";
import type { Btf } from "../btf";
import type { TypeId } from "../types";
import { addressBytes } from "./address-input";
import { bitsWriter, readBits } from "./bits";
import { isBigEndian } from "./guess";
import {
  type ArrayShape,
  type FloatShape,
  type IntegerShape,
  isRecord,
  type MemberShape,
  namedMembers,
  type RecordShape,
  requireRoom,
  type Shape,
  shapeOf,
  strideOf,
  VARIANT_TAG,
  variantTag,
} from "./shape";
import { bytesOfText } from "./text";

const HEXADECIMAL = /^0x[\da-f]{1,64}$/i;
const DECIMAL = /^-?(0|[1-9]\d{0,63})$/;
const NOT_FINITE = ["NaN", "Infinity", "-Infinity"];

/** Writes `input` over the start of `target`. `path` is what errors call the whole value. */
export type ValueEncoder = (input: unknown, target: Uint8Array, path?: string) => void;

/**
 * Writes a parsed JSON value or a plain JavaScript one over the bytes of `target`. Members and
 * elements that are left out keep their bytes. A FormatError names the member, and changes nothing.
 */
export function encodeValue(
  btf: Btf,
  typeId: TypeId,
  input: unknown,
  target: Uint8Array,
  path = "value",
): void {
  valueEncoder(btf, typeId)(input, target, path);
}

/** `encodeValue`, prepared once for many values. */
export function valueEncoder(btf: Btf, typeId: TypeId): ValueEncoder {
  return shapeEncoder(shapeOf(btf, typeId));
}

/** Input whose bytes are known already. What they leave of the member becomes zero. */
export class Verbatim {
  constructor(readonly bytes: Uint8Array) {}
}

export function shapeEncoder(shape: Shape): ValueEncoder {
  const write = new Writers().of(shape);
  const draftOf = once(() => new Draft(shape.size));
  return (input, target, path = "value") => {
    requireRoom(shape, target.length);
    const draft = draftOf();
    draft.bytes.set(target.length === shape.size ? target : target.subarray(0, shape.size));
    draft.metUnion = false;
    draft.onChange = undefined;
    write(draft, 0, input, path);
    if (draft.metUnion) reconcile(draft, () => write(draft, 0, input, path));
    target.set(draft.bytes);
  };
}

/** The bytes that are being written. The target gets them only if all of the input fits. */
class Draft {
  readonly bytes: Buffer;
  readonly data: DataView;
  metUnion = false;
  /** Set in the later passes, which change only what they must. */
  onChange: ((at: number, path: string) => void) | undefined;

  constructor(size: number) {
    this.bytes = Buffer.alloc(size);
    this.data = viewOf(this.bytes);
  }
}

/**
 * A dump shows every member of a union, and `true`, NaN and a string each stand for many byte
 * patterns. So a second pass restores what they overwrote, and leaves them be if it can.
 * Whatever a third pass would still change is a contradiction.
 */
function reconcile(draft: Draft, pass: () => void): void {
  const writers: string[] = [];
  draft.onChange = (at, member) => {
    writers[at] = member;
  };
  pass();
  draft.onChange = (at, member) => {
    throw new FormatError(
      `${member} and ${writers[at]} share bytes in a union and contradict each other; give only the one that is meant`,
    );
  };
  if (writers.length > 0) pass();
}

type Writer = (draft: Draft, at: number, input: unknown, path: string) => void;

/** Prepares the writer of each shape once. */
class Writers {
  private readonly known = new Map<Shape, Writer>();

  of(shape: Shape): Writer {
    const writer = this.known.get(shape) ?? this.prepare(shape);
    this.known.set(shape, writer);
    return writer;
  }

  private prepare(shape: Shape): Writer {
    const { size } = shape;
    const own =
      shape.kind === "integer"
        ? integerWriter(shape)
        : shape.kind === "float"
          ? floatWriter(shape)
          : shape.kind === "array"
            ? arrayWriter(shape, this.of(shape.element))
            : recordWriter(shape, this);
    return (draft, at, input, path) => {
      const { bytes, onChange } = draft;
      const given = input instanceof Verbatim ? input.bytes : addressBytes(shape, input, path);
      const isLeaf = given || typeof input !== "object";
      const before = onChange && isLeaf && Buffer.from(bytes.subarray(at, at + size));
      if (given && !onChange) bytes.fill(0, at, at + size);
      if (given) bytes.set(given, at);
      else own(draft, at, input, path);
      for (let i = 0; before && i < size; i++)
        if (before[i] !== bytes[at + i]) onChange(at + i, path);
    };
  }
}

function integerWriter(shape: IntegerShape): Writer {
  const [store, usual] = [bitsWriter(shape), rangeOf(shape, 0)];
  const [lowest, highest] = usual.map(Number) as [number, number];
  return ({ data, onChange }, at, input, path) => {
    // Arithmetic on bigints costs more than the system call that follows.
    if (Number.isSafeInteger(input) && (input as number) >= lowest && (input as number) <= highest)
      return store(data, at, input as number);
    const value = integerOf(shape, input, path);
    const [least, most] = typeof input === "bigint" ? usual : rangeOf(shape, input);
    if (value < least || value > most) {
      throw new FormatError(`${path}: ${quoteInput(input)} is out of range (${least} to ${most})`);
    }
    if (!(onChange && input === true && readBits(shape, data, at) !== 0n)) store(data, at, value);
  };
}

function floatWriter({ size }: FloatShape): Writer {
  return ({ bytes, onChange }, at, input, path) => {
    const isWord = NOT_FINITE.includes(input as string);
    if (typeof input !== "number" && typeof input !== "bigint" && !isWord) {
      throw mismatch(path, "a number", input);
    }
    const value = size === 4 ? Math.fround(Number(input)) : Number(input);
    if (!Number.isFinite(value) && !NOT_FINITE.includes(String(input))) {
      throw new FormatError(`${path}: ${quoteInput(input)} is out of range for ${8 * size} bits`);
    }
    const old = size === 4 ? bytes.readFloatLE(at) : bytes.readDoubleLE(at);
    if (onChange && Object.is(old, value)) return;
    if (size === 4) bytes.writeFloatLE(value, at);
    else bytes.writeDoubleLE(value, at);
  };
}

function arrayWriter(shape: ArrayShape, writeElement: Writer): Writer {
  const { element, length } = shape;
  const stride = strideOf(shape);
  const takesText = element.kind === "integer" && element.meaning !== "bool" && stride === 1;
  return (draft, at, input, path) => {
    const { bytes, onChange } = draft;
    if (typeof input === "string" && takesText) {
      // A dump may have replaced bytes that are not UTF-8, which another arm of a union has right.
      if (onChange && readCString(bytes.subarray(at, at + length)) === input) return;
      const text = bytesOfText(input);
      if (text.length > length)
        throw new FormatError(
          `${path}: a string of ${text.length} bytes does not fit in ${length}`,
        );
      bytes.fill(0, at, at + (onChange ? Math.min(length, text.length + 1) : length));
      bytes.set(text, at);
      return;
    }
    if (!isList(input))
      throw mismatch(path, takesText ? "a string or an array" : "an array", input);
    if (input.length > length) {
      throw new FormatError(`${path}: ${input.length} elements do not fit in ${length}`);
    }
    for (let i = 0; i < input.length; i++)
      writeElement(draft, at + i * stride, input[i], `${path}[${i}]`);
  };
}

interface MemberWriter extends MemberShape {
  readonly write: Writer;
  readonly suffix: string;
}

function recordWriter(shape: RecordShape, writers: Writers): Writer {
  const prepare = ({ name, offset, shape }: MemberShape): MemberWriter => {
    return { name, offset, shape, write: writers.of(shape), suffix: `.${name}` };
  };
  const members = new Map(namedMembers(shape).map((it) => [it.name, prepare(it)]));
  const padding = unnamedMembers(shape).map(prepare);
  const [isUnion, tag] = [overlaps(shape), variantTag(shape)];
  const anonymous = shape.members.filter((it) => !it.name && isRecord(it.shape)).length;
  // A dump wraps an anonymous struct's members in "", and a section's in an array.
  const wrapper = shape.kind === "section" && !members.has(shape.name) ? shape.name : "";
  const unwrapped = (given: Given): Given =>
    given.flatMap((pair) => {
      const [name, value] = pair;
      const groups = name === "" ? [value] : name === wrapper && Array.isArray(value) && value;
      const inner = groups ? groups.map(membersOf) : undefined;
      return inner?.every((it) => it !== undefined) ? unwrapped(inner.flat()) : [pair];
    });
  return (draft, at, input, path) => {
    const given = tag ? withVariant(tag.shape, input) : membersOf(input);
    if (!given) throw mismatch(path, "an object", input);
    if (anonymous > 1 && path === "key") requireAllUnnamed(anonymous, given);
    draft.metUnion ||= isUnion;
    let padded = 0;
    const isWrapped = wrapper !== "" || given.some(([name]) => name === "");
    for (const [name, value] of isWrapped ? unwrapped(given) : given) {
      const member = name === "" ? padding[padded++] : members.get(name);
      if (!member) throw unknownName(`${path} has no member`, name, [...members.keys()]);
      if (draft.metUnion && !draft.onChange && replacesLongerAddress(members, member, value, path))
        draft.bytes.fill(0, at + member.offset, at + member.offset + ADDRESS_BYTES.ipv6);
      member.write(draft, at + member.offset, value, path + member.suffix);
    }
  };
}

/** An IPv4 address that takes the place of an IPv6 one leaves nothing of it. Later passes restore what was given too. */
function replacesLongerAddress(
  members: ReadonlyMap<string, MemberShape>,
  { shape, offset }: MemberShape,
  input: unknown,
  path: string,
): boolean {
  const { ipv4, ipv6 } = ADDRESS_BYTES;
  const isAddress =
    shape.size === ipv4 &&
    (isBigEndian(shape) || input instanceof Verbatim || addressBytes(shape, input, path));
  return (
    !!isAddress &&
    [...members.values()].some((it) => it.offset === offset && it.shape.size === ipv6)
  );
}

type Given = NonNullable<ReturnType<typeof membersOf>>;

/** The name of a variant of Rust, alone or with its members, also gives the tag. */
function withVariant(tag: IntegerShape, input: unknown): Given | undefined {
  const given = membersOf(input);
  const name = given ? given[0]?.[0] : input;
  const isTagged = tag.enumerators.some((it) => it.name === name);
  return isTagged ? [[VARIANT_TAG, name], ...(given ?? [])] : given;
}

/** A tool such as jq keeps only the last of the members named "", and the rest of a key would become zero. */
function requireAllUnnamed(expected: number, given: Given): void {
  if (given.filter(([name]) => name === "").length === 1)
    throw new FormatError(
      `key: it has one member named "", and its type has ${expected}; give the members by their own names, as --human -j prints them`,
    );
}

function overlaps({ kind, members }: RecordShape): boolean {
  return (
    kind === "union" ||
    members.some(({ name, shape }) => !name && isRecord(shape) && overlaps(shape))
  );
}

/** Bitfields that only fill space, in the order in which a dump shows them. */
function unnamedMembers({ members }: RecordShape): MemberShape[] {
  return members.flatMap((member) => {
    if (member.name) return [];
    if (!isRecord(member.shape)) return member;
    return unnamedMembers(member.shape).map((it) => ({ ...it, offset: member.offset + it.offset }));
  });
}

function integerOf(
  { meaning, enumerators, bits }: IntegerShape,
  input: unknown,
  path: string,
): bigint {
  if (typeof input === "bigint") return input;
  if (typeof input === "boolean" || Number.isSafeInteger(input)) return BigInt(input as number);
  if (typeof input === "string") {
    const enumerator = enumerators.find(({ name }) => name === input);
    if (enumerator) return enumerator.value;
    if (meaning === "char" && input.length === 1) return BigInt(input.charCodeAt(0));
    if (meaning === "pointer" && input === "(nil)") return 0n;
    // Tools that round large numbers carry them as strings.
    if (HEXADECIMAL.test(input) || (bits > 32 && DECIMAL.test(input))) return BigInt(input);
    if (meaning === "enum") {
      const names = enumerators.map(({ name }) => name);
      throw unknownName(`${path} has no enumerator`, input, names);
    }
  }
  if (Number.isInteger(input)) {
    throw new FormatError(`${path}: ${input} may have been rounded; give every digit, or a bigint`);
  }
  throw mismatch(path, meaning === "bool" ? "true or false" : "an integer", input);
}

function rangeOf(shape: IntegerShape, input: unknown): [bigint, bigint] {
  const { bits, signed, meaning, irregular } = shape;
  const count = 1n << BigInt(bits);
  if (meaning === "bool" && !irregular) return [0n, 1n];
  // Dumps show bit patterns in hexadecimal, and a wide enum's nameless values with a sign.
  if (irregular && typeof input === "string" && HEXADECIMAL.test(input)) return [0n, count - 1n];
  if (input === true) return [0n, 1n];
  if (meaning === "enum" && bits >= 32 && !signed) return [-count / 2n, count - 1n];
  return signed ? [-count / 2n, count / 2n - 1n] : [0n, count - 1n];
}

export function mismatch(path: string, wanted: string, input: unknown): FormatError {
  return new FormatError(`${path}: expected ${wanted}, got ${quoteInput(input)}`);
}

function unknownName(complaint: string, name: string, names: string[]): FormatError {
  return new FormatError(`${complaint} ${quoteInput(name)} (it has ${someOf(names)})`);
}
