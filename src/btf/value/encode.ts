import { readCString, viewOf } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { ADDRESS_BYTES } from "../../text/address";
import { isList, membersOf, quoteInput } from "../../text/json-input";
import { someOf } from "../../text/printable";
import type { Btf } from "../btf";
import type { TypeId } from "../types";
import { addressBytes } from "./address-input";
import { readBits, writeBits } from "./bits";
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
  const members: MemberIndex = new Map();
  return (input, target, path = "value") => {
    requireRoom(shape, target.length);
    const draft = Buffer.from(target.subarray(0, shape.size));
    const first = new Pass(draft, members);
    first.write(shape, 0, input, path);
    if (first.metUnion) {
      const writers: string[] = [];
      const mend: ChangeListener = (at, member) => {
        writers[at] = member;
      };
      new Pass(draft, members, mend).write(shape, 0, input, path);
      const refuse: ChangeListener = (at, member) => {
        throw new FormatError(
          `${member} and ${writers[at]} share bytes in a union and contradict each other; give only the one that is meant`,
        );
      };
      if (writers.length > 0) new Pass(draft, members, refuse).write(shape, 0, input, path);
    }
    target.set(draft);
  };
}

type MemberIndex = Map<RecordShape, Map<string, MemberShape>>;

type ChangeListener = (at: number, path: string) => void;

/**
 * A dump shows every member of a union, and `true`, NaN and a string each stand for many byte
 * patterns. So a second, gentle pass restores what they overwrote, and leaves them be if it can.
 * Whatever a third pass would still change is a contradiction.
 */
class Pass {
  metUnion = false;
  private readonly data: DataView;
  private readonly gentle: boolean;

  constructor(
    private readonly bytes: Buffer,
    private readonly index: MemberIndex,
    private readonly onChange?: ChangeListener,
  ) {
    this.gentle = onChange !== undefined;
    this.data = viewOf(bytes);
  }

  write(shape: Shape, at: number, input: unknown, path: string): void {
    const bytes = input instanceof Verbatim ? input.bytes : addressBytes(shape, input, path);
    const isLeaf = bytes || typeof input !== "object";
    const before = this.onChange && isLeaf && Buffer.from(this.bytes.subarray(at, at + shape.size));
    if (bytes) this.verbatim(shape, at, bytes);
    else if (shape.kind === "integer") this.integer(shape, at, input, path);
    else if (shape.kind === "float") this.float(shape, at, input, path);
    else if (shape.kind === "array") this.array(shape, at, input, path);
    else this.record(shape, at, input, path);
    for (let i = 0; before && i < before.length; i++)
      if (before[i] !== this.bytes[at + i]) this.onChange?.(at + i, path);
  }

  private verbatim({ size }: Shape, at: number, bytes: Uint8Array): void {
    if (!this.gentle) this.bytes.fill(0, at, at + size);
    this.bytes.set(bytes, at);
  }

  private integer(shape: IntegerShape, at: number, input: unknown, path: string): void {
    const value = integerOf(shape, input, path);
    const [least, most] = rangeOf(shape, input);
    if (value < least || value > most) {
      throw new FormatError(`${path}: ${quoteInput(input)} is out of range (${least} to ${most})`);
    }
    if (this.gentle && input === true && readBits(shape, this.data, at) !== 0n) return;
    writeBits(shape, this.data, at, value);
  }

  private float({ size }: FloatShape, at: number, input: unknown, path: string): void {
    const isWord = NOT_FINITE.includes(input as string);
    if (typeof input !== "number" && typeof input !== "bigint" && !isWord) {
      throw mismatch(path, "a number", input);
    }
    const value = size === 4 ? Math.fround(Number(input)) : Number(input);
    if (!Number.isFinite(value) && !NOT_FINITE.includes(String(input))) {
      throw new FormatError(`${path}: ${quoteInput(input)} is out of range for ${8 * size} bits`);
    }
    const old = size === 4 ? this.bytes.readFloatLE(at) : this.bytes.readDoubleLE(at);
    if (this.gentle && Object.is(old, value)) return;
    if (size === 4) this.bytes.writeFloatLE(value, at);
    else this.bytes.writeDoubleLE(value, at);
  }

  private array(shape: ArrayShape, at: number, input: unknown, path: string): void {
    const { element, length } = shape;
    const stride = strideOf(shape);
    const takesText = element.kind === "integer" && element.meaning !== "bool" && stride === 1;
    if (typeof input === "string" && takesText) {
      // Bytes that are not UTF-8 read as other text, which another arm of a union has right.
      if (this.gentle && readCString(this.bytes.subarray(at, at + length)) === input) return;
      const text = Buffer.from(input);
      if (text.length > length) {
        throw new FormatError(
          `${path}: a string of ${text.length} bytes does not fit in ${length}`,
        );
      }
      this.bytes.fill(0, at, at + (this.gentle ? Math.min(length, text.length + 1) : length));
      this.bytes.set(text, at);
      return;
    }
    if (!isList(input))
      throw mismatch(path, takesText ? "a string or an array" : "an array", input);
    if (input.length > length) {
      throw new FormatError(`${path}: ${input.length} elements do not fit in ${length}`);
    }
    for (let i = 0; i < input.length; i++) {
      this.write(element, at + i * stride, input[i], `${path}[${i}]`);
    }
  }

  private record(shape: RecordShape, at: number, input: unknown, path: string): void {
    const given = withVariant(shape, input);
    if (!given) throw mismatch(path, "an object", input);
    const members = this.membersByName(shape);
    if (path === "key") requireAllUnnamed(shape, given);
    let padding: MemberShape[] | undefined;
    const put = (name: string, value: unknown): void => {
      // A dump wraps an anonymous struct's members in "", and a section's in an array.
      const isWrapper = shape.kind === "section" && name === shape.name && !members.has(name);
      const groups = isWrapper && Array.isArray(value) ? value : name === "" ? [value] : undefined;
      const inner = groups?.map(membersOf);
      if (inner?.every((group) => group !== undefined)) {
        for (const pair of inner.flat()) put(...pair);
        return;
      }
      if (name === "") padding ??= unnamedMembers(shape);
      const member = name === "" ? padding?.shift() : members.get(name);
      if (!member) throw unknownName(`${path} has no member`, name, [...members.keys()]);
      if (this.metUnion && !this.gentle) this.clearLongerAddress(members, member, at, value, path);
      this.write(member.shape, at + member.offset, value, `${path}.${name}`);
    };
    for (const pair of given) put(...pair);
  }

  /** An IPv4 address that takes the place of an IPv6 one leaves nothing of it. Later passes restore what was given too. */
  private clearLongerAddress(
    members: ReadonlyMap<string, MemberShape>,
    { shape, offset }: MemberShape,
    at: number,
    input: unknown,
    path: string,
  ): void {
    const { ipv4, ipv6 } = ADDRESS_BYTES;
    const isAddress =
      shape.size === ipv4 &&
      (isBigEndian(shape) || input instanceof Verbatim || addressBytes(shape, input, path));
    if (
      isAddress &&
      [...members.values()].some((it) => it.offset === offset && it.shape.size === ipv6)
    )
      this.bytes.fill(0, at + offset, at + offset + ipv6);
  }

  private membersByName(shape: RecordShape): Map<string, MemberShape> {
    this.metUnion ||= overlaps(shape);
    let members = this.index.get(shape);
    if (!members) {
      members = new Map(namedMembers(shape).map((member) => [member.name, member]));
      this.index.set(shape, members);
    }
    return members;
  }
}

/** The name of a variant of Rust, alone or with its members, also gives the tag. */
function withVariant(
  shape: RecordShape,
  input: unknown,
): (readonly [string, unknown])[] | undefined {
  const [given, tag] = [membersOf(input), variantTag(shape)];
  const name = given ? given[0]?.[0] : input;
  const isTagged = tag?.shape.enumerators.some((it) => it.name === name);
  return isTagged ? [[VARIANT_TAG, name], ...(given ?? [])] : given && [...given];
}

/** A tool such as jq keeps only the last of the members named "", and the rest of a key would become zero. */
function requireAllUnnamed(
  shape: RecordShape,
  given: readonly (readonly [string, unknown])[],
): void {
  const count = given.filter(([name]) => name === "").length;
  const expected = shape.members.filter((it) => !it.name && isRecord(it.shape)).length;
  if (count === 1 && expected > 1)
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
