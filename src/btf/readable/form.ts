import { FormatError } from "../../base/errors";
import { ADDRESS_BYTES } from "../../text/address";
import {
  byteOrderChoices,
  guessFormat,
  holdsWholeBytes,
  isCounter,
  isNamedAsCount,
  type ValueFormat,
} from "../value/guess";
import {
  type IntegerShape,
  isRecord,
  namedMembers,
  type Shape,
  strideOf,
  unsignedShape,
} from "../value/shape";
import { addressScalar, hostOrderScalar, prefixScalar } from "./addresses";
import {
  ageScalar,
  bigEndianScalar,
  countScalar,
  floatScalar,
  hexScalar,
  integerScalar,
  sumScalar,
} from "./numbers";
import type { Scalar } from "./scalar";
import { bytesScalar, stringsScalar, textScalar } from "./strings";

/** A type as people read it. Printing, filtering, comparing and typing all go by this one reading. */
export type Form = Leaf | List | Group;

export interface Leaf {
  readonly kind: "leaf";
  readonly scalar: Scalar;
  /** What the type has within, for expressions: a prefix's length, an address's bytes. */
  readonly inside?: Form | undefined;
}

/** An array, or with `cpus` the same member on each CPU. */
export interface List {
  readonly kind: "list" | "cpus";
  readonly element: Form;
  readonly length: number;
  readonly stride: number;
}

export interface Group {
  readonly kind: "group";
  readonly members: readonly {
    readonly name: string;
    readonly offset: number;
    readonly form: Form;
    /** In a union of an IPv4 and an IPv6 address, which of them it is. */
    readonly arm?: "ipv4" | "ipv6" | undefined;
  }[];
}

/** Formats by the path of a member, such as `value.peers[].addr`. */
export type Overrides = ReadonlyMap<string, ValueFormat>;

/** Whether the member at a path counts. Undefined leaves that to its name. */
export type Counting = (path: string) => boolean | undefined;

/** What is known of a value beside its type. */
export interface Surroundings {
  readonly counts?: Counting | undefined;
  /** Stands in for the name of a value that is no struct, where a name says that it counts or is a port. */
  readonly mapName?: string | undefined;
}

export function leaf(scalar: Scalar, inside?: Form): Leaf {
  return { kind: "leaf", scalar, inside };
}

export function memberPath(parent: string, name: string): string {
  return parent ? `${parent}.${name}` : name;
}

/** `path` is what the overrides call the whole value, and `name` is what the rules may go by. */
export function formOf(
  shape: Shape,
  path: string,
  overrides: Overrides = new Map(),
  name = "",
  { counts, mapName = "" }: Surroundings = {},
): Form {
  const build = (shape: Shape, path: string, name: string, inherited?: ValueFormat): Form => {
    const wanted = overrides.get(path) ?? inherited;
    const isDivided = hasOverrideWithin(overrides, path);
    const evidence = counts?.(path);
    const isCounted = evidence && holdsWholeBytes(shape);
    const format = wanted ?? (isCounted ? "sum" : guessFormat(shape, name));
    const isSettled = isCounted || (wanted !== undefined && wanted !== "hex");
    const byteOrders = isSettled ? undefined : byteOrderChoices(shape, name || mapName);
    const scalar = format && !isDivided ? scalarFor(shape, format) : undefined;
    if (scalar)
      return leaf(
        { ...scalar, byteOrders },
        format === "text" || format === "strings" ? undefined : parts(shape, path, name, "raw"),
      );
    const form = parts(shape, path, name, wanted);
    if (form) return form;
    if (wanted && wanted !== "raw")
      throw new FormatError(`${path}, ${sizeText(shape)}, cannot be shown as ${wanted}`);
    if (shape.kind === "float") return leaf(floatScalar(shape));
    const integer = shape as IntegerShape;
    if (!wanted && evidence !== false && isNamedAsCount(shape, name || mapName))
      return leaf(countScalar(integer));
    return leaf({ ...integerScalar(integer, !wanted && isCounter(shape, name)), byteOrders });
  };
  const parts = (
    shape: Shape,
    path: string,
    name: string,
    format?: ValueFormat,
  ): Form | undefined => {
    if (shape.kind === "array") {
      const element = build(
        shape.element,
        `${path}[]`,
        name.replace(/(?<=addr|ip|mac|name)s$/, ""),
        format,
      );
      return { kind: "list", element, length: shape.length, stride: strideOf(shape) };
    }
    if (!isRecord(shape)) return undefined;
    const all = namedMembers(shape).map(({ name, offset, shape }) => {
      const form = build(shape, memberPath(path, name), name, format);
      const isShort =
        shape.size === ADDRESS_BYTES.ipv4 && hasScalar(form, (it) => it.network !== undefined);
      const arm = isShort ? "ipv4" : shape.size === ADDRESS_BYTES.ipv6 ? "ipv6" : undefined;
      return { name, offset, form, arm } as const;
    });
    const members = all.map(({ arm, ...it }) =>
      arm && all.some((other) => other.offset === it.offset && other.arm && other.arm !== arm)
        ? { ...it, arm }
        : it,
    );
    return { kind: "group", members };
  };
  return build(shape, path, name);
}

function hasOverrideWithin(overrides: Overrides, path: string): boolean {
  for (const it of overrides.keys()) {
    if (path === "" || it.startsWith(`${path}.`) || it.startsWith(`${path}[`)) return true;
  }
  return false;
}

function sizeText(shape: Shape): string {
  const isBitfield = shape.kind === "integer" && shape.bits !== 8 * shape.size;
  return isBitfield ? "a bitfield" : `of ${shape.size} byte${shape.size === 1 ? "" : "s"}`;
}

/** Undefined if the format does not fit the whole of the type. It may still fit each part. */
function scalarFor(shape: Shape, format: ValueFormat): Scalar | undefined {
  const { size } = shape;
  if (format === "hex" && shape.kind === "integer") return hexScalar(shape);
  if (shape.kind === "integer" && shape.bits !== 8 * size) return undefined;
  const isWord = shape.kind !== "array" || shape.element.size === 1;
  switch (format) {
    case "raw":
      return shape.kind === "array" && shape.isText && size > 0 ? textScalar(size) : undefined;
    case "text":
      return textScalar(size);
    case "strings":
      return stringsScalar(size);
    case "bytes":
      return bytesScalar(size);
    case "hex":
      return shape.kind === "array" && isWord && [1, 2, 4, 8].includes(size)
        ? hexScalar(unsignedShape(size))
        : undefined;
    case "be":
      return isWord && !isRecord(shape) && [2, 4, 8].includes(size)
        ? bigEndianScalar(size)
        : undefined;
    case "be16":
      return isWord && !isRecord(shape) && size >= 2 ? bigEndianScalar(2) : undefined;
    case "sum":
      return shape.kind === "integer" && holdsWholeBytes(shape) ? countScalar(shape) : undefined;
    case "ipv4_host":
      return size === ADDRESS_BYTES.ipv4 ? hostOrderScalar() : undefined;
    case "ktime":
      return isWord && size === 8 ? ageScalar() : undefined;
    default: {
      // A member with room for either family holds the shorter address in its first bytes.
      const isList =
        shape.kind === "array" &&
        shape.element.size >= ADDRESS_BYTES[format] &&
        size !== ADDRESS_BYTES[format];
      return size >= ADDRESS_BYTES[format] && !isList ? addressScalar(format) : undefined;
    }
  }
}

/** The key of an LPM trie as one prefix. Undefined unless a length and one IP address are all that it has. */
export function prefixForm(shape: Shape, parts: Form): Form | undefined {
  const family = (["ipv4", "ipv6"] as const).find((it) => shape.size === 4 + ADDRESS_BYTES[it]);
  const rest = isRecord(shape) ? shape.members.slice(1) : [];
  const isText = rest.some((it) => guessFormat(it.shape, it.name) === "text");
  return family && rest.length <= 1 && !isText ? leaf(prefixScalar(family), parts) : undefined;
}

/** A per-CPU value whose counters are added up. Any other member has a value for each CPU. */
export function summedForm(form: Form, slots: number, stride: number): Form {
  const counts = (scalar: Scalar): boolean => scalar.wrapSum !== undefined;
  const sum = (form: Form): Form => {
    if (form.kind === "group")
      return { ...form, members: form.members.map((it) => ({ ...it, form: sum(it.form) })) };
    if (!hasScalar(form, counts)) return eachCpuForm(form, slots, stride);
    return form.kind === "leaf"
      ? leaf(sumScalar(form.scalar, slots, stride))
      : { ...form, element: sum(form.element) };
  };
  return hasScalar(form, counts) ? sum(form) : eachCpuForm(form, slots, stride);
}

export function eachCpuForm(element: Form, length: number, stride: number): List {
  return { kind: "cpus", element, length, stride };
}

export function hasScalar(form: Form, test: (scalar: Scalar) => boolean | undefined): boolean {
  if (form.kind === "leaf") return test(form.scalar) === true;
  if (form.kind === "group") return form.members.some((it) => hasScalar(it.form, test));
  return hasScalar(form.element, test);
}
