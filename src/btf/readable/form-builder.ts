// Chooses how each member of a type is read.

import { FormatError } from "../../base/errors";
import { ADDRESS_BYTES, ADDRESS_NAMES, isAddressFamily, parseAddress } from "../../text/address";
import { numberReader, type Reader } from "../value/bits";
import {
  byteOrderChoices,
  countsByProtocol,
  guessFormat,
  holdsWholeBytes,
  isCounter,
  isNamedAsCount,
  isOfEitherFamily,
  isPort,
  mayBeAddress,
  type ValueFormat,
} from "../value/guess";
import {
  type IntegerShape,
  isRecord,
  type MemberShape,
  namedMembers,
  type Shape,
  strideOf,
  variantTag,
} from "../value/shape";
import { type AddressUnion, addressUnions, isAddressSize, wholeUnion } from "./address-unions";
import { addressScalar, eitherScalar, hostOrderScalar } from "./addresses";
import { type FamilyTag, familyReader, familyTags, hasTail } from "./family";
import { type Form, type GroupMember, leaf, memberPath, type Overrides } from "./form";
import { scalarFor, withGuess } from "./formats";
import { countScalar, floatScalar, integerScalar } from "./numbers";
import { type KeyAddress, memberPrefixScalar, wholePrefixScalar } from "./prefixes";
import type { Family, Scalar } from "./scalar";
import { armScalar, variantScalar } from "./variants";

/** Whether the member at a path counts. Undefined leaves that to its name. */
export type Counting = (path: string) => boolean | undefined;

/** What is known of a value beside its type. */
export interface Surroundings {
  readonly counts?: Counting | undefined;
  /** Stands in for the name of a value that is no struct, where a name says that it counts or is a port. */
  readonly mapName?: string | undefined;
  /** `trie` is the key of an LPM trie. */
  readonly role?: "key" | "trie" | "event" | undefined;
  /** A reading that takes more than the value has, such as the names in a stack. */
  readonly special?:
    | ((member: MemberShape, siblings: readonly MemberShape[]) => Scalar | undefined)
    | undefined;
}

/** A member, with what lies around it. Offsets count from the value, or from the element of an array. */
interface Site {
  readonly path: string;
  readonly name: string;
  readonly offset: number;
  readonly isInArray: boolean;
  /** The format that a part inherits from the whole. */
  readonly format?: ValueFormat | undefined;
  readonly tags: readonly FamilyTag[];
  readonly siblings: readonly MemberShape[];
  /** The offsets of the places beside it that have room for either kind of address. */
  readonly ends: readonly number[];
}

const ALONE = { offset: 0, tags: [], siblings: [], ends: [] };
const UNION_FORMATS: readonly (ValueFormat | undefined)[] = [
  undefined,
  "ipv4",
  "ipv4_host",
  "ipv6",
];

/** `path` is what the overrides call the whole value, and `name` is what the rules may go by. */
export function formOf(
  shape: Shape,
  path: string,
  overrides: Overrides = new Map(),
  name = "",
  surroundings: Surroundings = {},
): Form {
  const site = { ...ALONE, path, name, isInArray: false };
  return new FormBuilder(overrides, surroundings).build(shape, site);
}

class FormBuilder {
  private readonly isKey: boolean;

  constructor(
    private readonly overrides: Overrides,
    private readonly around: Surroundings,
  ) {
    this.isKey = around.role === "key" || around.role === "trie";
  }

  build(shape: Shape, site: Site): Form {
    const { path, name } = site;
    const wanted = this.overrides.get(path) ?? site.format;
    const isDivided = hasOverrideWithin(this.overrides, path);
    const rawParts = (): Form | undefined => this.parts(shape, { ...site, format: "raw" });
    const union = wholeUnion(shape);
    const either = union && this.union(union, site, path);
    if (either) return leaf(either, this.parts(shape, { ...site, format: wanted }));
    const evidence = this.around.counts?.(path);
    const isCounted = evidence && holdsWholeBytes(shape);
    const format = wanted ?? (isCounted ? "sum" : this.guess(shape, site));
    if (!wanted && !isDivided && format === "ipv6" && this.mayBeShort(site))
      return leaf(this.either(site, addressScalar("ipv4"), shape), rawParts());
    const called = name || (this.around.mapName ?? "");
    const judged = (plain: Scalar): Scalar => {
      const scalar: Scalar = isPort(shape, called) ? { ...plain, role: "port" } : plain;
      if (!wanted && !isCounted) return withGuess(scalar, shape, called, format);
      // Hexadecimal digits do not settle the byte order.
      const byteOrders =
        wanted === "hex" && byteOrderChoices(shape, called, this.guess(shape, site));
      return byteOrders ? { ...scalar, byteOrders } : scalar;
    };
    const isTagged = isAddressFamily(format) && variantTag(shape) !== undefined;
    const scalar = format && !isDivided && !isTagged ? scalarFor(shape, format) : undefined;
    if (scalar && (format === "text" || format === "strings")) return leaf(scalar);
    if (scalar && (format === "ipv4" || format === "ipv6"))
      return leaf(
        this.inKey(judged(scalar), site, format, () => format),
        rawParts(),
      );
    if (scalar) return leaf(judged(scalar), rawParts());
    const form = this.parts(shape, { ...site, format: wanted });
    const variants = wanted ? undefined : variantScalar(shape, form);
    if (form) return variants ? leaf(variants, form) : form;
    if (wanted && wanted !== "raw")
      throw new FormatError(`${path}, ${sizeText(shape)}, cannot be shown as ${wanted}`);
    if (shape.kind === "float") return leaf(floatScalar(shape));
    const integer = shape as IntegerShape;
    if (!wanted && evidence !== false && isNamedAsCount(shape, called))
      return leaf(countScalar(integer));
    return leaf(judged(integerScalar(integer, !wanted && isCounter(shape, name))));
  }

  private guess(shape: Shape, { name, siblings }: Site): ValueFormat | undefined {
    if (!this.isKey && countsByProtocol(shape, name, siblings)) return undefined;
    const hasLong = siblings.some((it) => guessFormat(it.shape, it.name) === "ipv6");
    return guessFormat(shape, name, this.isKey || hasLong);
  }

  private parts(shape: Shape, site: Site): Form | undefined {
    const { path, format } = site;
    if (shape.kind === "array") {
      const name = site.name.replace(/(?<=addr|ip|mac|name)s$/, "");
      const element = this.build(shape.element, {
        ...ALONE,
        path: `${path}[]`,
        name,
        format,
        isInArray: true,
      });
      return { kind: "list", element, length: shape.length, stride: strideOf(shape) };
    }
    if (!isRecord(shape)) return undefined;
    const siblings = namedMembers(shape);
    const unions = addressUnions(siblings);
    const own = familyTags(siblings, path).map((it) => ({
      ...it,
      offset: site.offset + it.offset,
    }));
    const ends = [
      ...unions.map(({ long }) => long),
      ...siblings.filter((it) => wholeUnion(it.shape) ?? isOfEitherFamily(it.shape, it.name)),
    ].map(({ offset }) => site.offset + offset);
    const siteOf = ({ name, offset }: Pick<MemberShape, "name" | "offset">): Site => ({
      ...{ ...site, siblings, ends, name, tags: [...own, ...site.tags] },
      path: memberPath(path, name),
      offset: site.offset + offset,
    });
    const member = (it: MemberShape, inherited = format): GroupMember => {
      const place = { ...siteOf(it), format: inherited };
      const isFree = !inherited && !this.overrides.has(place.path);
      const special = isFree ? this.around.special?.(it, siblings) : undefined;
      const form = special ? leaf(special) : this.build(it.shape, place);
      const arm = isFree && this.around.role === "event" && armScalar(it, siblings, form);
      return { name: it.name, offset: it.offset, form: arm ? leaf(arm, form) : form };
    };
    const members = siblings.flatMap((it): GroupMember[] => {
      const union = unions.find(({ arms }) => arms.includes(it));
      if (!union) return [member(it)];
      const { name, long, arms } = union;
      const column = { name, offset: long.offset };
      const scalar = this.union(union, siteOf(column), path);
      if (!scalar)
        return [
          member(
            it,
            arms.some((arm) => arm.name === name)
              ? format
              : (this.overrides.get(siteOf(column).path) ?? format),
          ),
        ];
      if (it !== arms[0]) return [];
      const hidden = [long, ...arms.filter((arm) => arm !== long)].map((arm): GroupMember => {
        const isAddress = arm.offset === long.offset && isAddressSize(arm.shape);
        const inside = isAddress
          ? this.parts(arm.shape, { ...siteOf(arm), format: "raw" })
          : undefined;
        return isAddress
          ? { name: arm.name, offset: arm.offset, form: leaf(scalar, inside) }
          : member(arm, undefined);
      });
      return [{ ...column, form: leaf(scalar), arms: hidden }];
    });
    return { kind: "group", members };
  }

  /** Undefined if the user wants the arms in a format that is no address. `within` is the path of the arms' struct. */
  private union(
    { name, short, long, arms }: AddressUnion,
    site: Site,
    within: string,
  ): Scalar | undefined {
    const paths = [
      site.path,
      ...[name, ...arms.map((it) => it.name)].map((it) => memberPath(within, it)),
    ];
    const wanted = paths.map((it) => this.overrides.get(it)).find(Boolean) ?? site.format;
    if (
      !UNION_FORMATS.includes(wanted) ||
      paths.slice(1).some((it) => hasOverrideWithin(this.overrides, it))
    )
      return undefined;
    if (wanted === "ipv6") {
      const isDoubtful: Reader<boolean> = (data, at) => !hasTail(data, at);
      return this.inKey({ ...addressScalar(wanted), isDoubtful }, site, wanted, () => wanted);
    }
    const plain = wanted === "ipv4_host" ? hostOrderScalar() : addressScalar("ipv4");
    const judged = wanted ? plain : withGuess(plain, short.shape, short.name, "ipv4");
    // Calico pads an IPv4 address to the size of the other.
    if (/^_*pad/.test(long.name)) return this.inKey(judged, site, "ipv4", () => "ipv4");
    return this.either(site, judged, long.shape);
  }

  /** In a map, 16 bytes that end in zeros may well be a network of IPv6. */
  private mayBeShort({ name, tags }: Site): boolean {
    return !name.includes("6") && (tags.length > 0 || this.around.role === "event");
  }

  private either(site: Site, short: Scalar, { typeNames }: Shape): Scalar {
    const [start] = site.name.split("_");
    const told = site.tags.find(({ path }) => path.includes(`.${start}_`)) ?? site.tags[0];
    const tag = told && { ...told, offset: told.offset - site.offset };
    const evidence = {
      tag,
      peers: site.ends.map((it) => it - site.offset).filter((it) => it !== 0),
      countsFromOne: typeNames?.includes("v6addr") ?? false,
    };
    const byFamily = familyReader({ ...evidence, isKey: this.isKey });
    const byTag = familyReader({ ...evidence, isKey: false });
    const flipped = short.guess?.flipped && eitherScalar(byFamily, short.guess.flipped);
    const isTold = tag?.kind === "number";
    const guess: Scalar["guess"] = short.guess?.flipped
      ? { ...short.guess, flipped }
      : isTold
        ? undefined
        : {
            what: tag ? `IPv4 or IPv6 by ${tag.path}` : "IPv4 where all but four bytes are zero",
            otherwise: "ipv6",
          };
    const readTag = tag && numberReader(tag.shape);
    const scalar: Scalar = {
      ...eitherScalar(byFamily, short),
      ...{ guess, byteOrders: short.byteOrders, familyTag: isTold ? tag.path : undefined },
      whyNotHeld(input, data, at) {
        const { family } = parseAddress(`${input}`) ?? {};
        if (!family || !isTold) return undefined;
        const isLeftOut =
          readTag?.(data, at + tag.offset) === 0 && tag.shape.enumerators.length === 0;
        return isLeftOut || byTag(data, at) !== family
          ? `${tag.path} must say that it is ${ADDRESS_NAMES[family]}`
          : undefined;
      },
    };
    // No address of IPv4 has a prefix that ends after its own 32 bits and within the 128.
    const isLong: Reader<boolean> = (data, at) => {
      const length = data.getUint32(at - site.offset, true) - 8 * (site.offset - 4);
      return !isTold && length > 32 && length < 128;
    };
    return this.inKey(scalar, site, "ipv6", (data, at) =>
      isLong(data, at) ? "ipv6" : byFamily(data, at),
    );
  }

  private inKey(
    scalar: Scalar,
    { offset, isInArray }: Site,
    room: KeyAddress["room"],
    family: Reader<Family>,
  ): Scalar {
    if (this.around.role !== "trie" || isInArray || offset === 0) return scalar;
    // A trie compares bits in the order of memory, so its addresses are in network order.
    const guess = scalar.guess?.flipped ? undefined : scalar.guess;
    return memberPrefixScalar({ offset, room, family, scalar: { ...scalar, guess } });
  }
}

/** The key of an LPM trie as one prefix, if a length and one IP address are all that it has. `wanted` is the user's word. */
export function prefixForm(
  shape: Shape,
  parts: Form,
  wanted: ValueFormat | undefined,
): Form | undefined {
  const family = (["ipv4", "ipv6"] as const).find((it) => shape.size === 4 + ADDRESS_BYTES[it]);
  if (!family || (wanted && wanted !== family)) return undefined;
  const scalar = wholePrefixScalar(family);
  if (wanted) return leaf(scalar, parts);
  const [, rest, more] = isRecord(shape) ? shape.members : [];
  if (!rest || more || wholeUnion(rest.shape)) return undefined;
  if (guessFormat(rest.shape, rest.name, true) === family) return leaf(scalar, parts);
  const guess = { what: "a prefix of IP addresses", otherwise: "raw" } as const;
  return mayBeAddress(rest.shape, rest.name) ? leaf({ ...scalar, guess }, parts) : undefined;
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
