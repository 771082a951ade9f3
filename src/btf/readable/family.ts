// Which kind of address a place holds that has room for both. docs/reference/reading-maps.md has the rules.

import { numberReader, type Reader } from "../value/bits";
import { wordsOf } from "../value/guess";
import type { IntegerShape, MemberShape } from "../value/shape";
import { memberPath } from "./form";
import type { Family } from "./scalar";

/** A member that tells the family of the addresses beside it. */
export interface FamilyTag {
  readonly path: string;
  readonly offset: number;
  readonly shape: IntegerShape;
  /** A `version` may as well be that of the struct. */
  readonly kind: "number" | "flag" | "version";
}

export interface FamilyEvidence {
  /** Its offset counts from the address. */
  readonly tag: FamilyTag | undefined;
  /** The distances to the other such addresses of the struct. The ends of a flow have one family. */
  readonly peers: readonly number[];
  /** Cilium, whose type `v6addr` is, numbers the families 1 and 2. */
  readonly countsFromOne: boolean;
  /** A key has no stale bytes, or it could not be looked up. */
  readonly isKey: boolean;
}

const TAG_NAMES: readonly [FamilyTag["kind"], RegExp][] = [
  ["number", /(^|_)(family|af|ip_?ver(sion)?)$/],
  ["flag", /^(is_?)?(ip)?v6$|^flag_ipv6(_|$)/],
  ["version", /^(ver|version)$/],
];
/** AF_INET and AF_INET6, the versions of IP, and its Ethernet types in either byte order. */
const NUMBERS: ReadonlyMap<number, Family> = new Map([
  ...[2, 4, 0x0800].map((it) => [it, "ipv4"] as const),
  ...[10, 6, 0x86dd, 0xdd86].map((it) => [it, "ipv6"] as const),
  [0x0008, "ipv4"],
]);

/** The tags of a struct, the surest first. */
export function familyTags(members: readonly MemberShape[], path: string): FamilyTag[] {
  return TAG_NAMES.flatMap(([kind, pattern]) =>
    members.flatMap(({ name, offset, shape }) =>
      shape.kind === "integer" &&
      shape.bits <= (kind === "flag" ? 8 : 32) &&
      pattern.test(wordsOf(name))
        ? { path: memberPath(path, name), offset, shape, kind }
        : [],
    ),
  );
}

export function hasTail(data: DataView, at: number): boolean {
  return (data.getUint32(at + 4) | data.getUint32(at + 8) | data.getUint32(at + 12)) !== 0;
}

/** `::ffff:10.0.0.5`, or `::10.0.0.5`. */
export function hasIpv4AtEnd(data: DataView, at: number): boolean {
  const middle = data.getUint32(at + 8);
  return (data.getUint32(at) | data.getUint32(at + 4)) === 0 && (middle === 0 || middle === 0xffff);
}

export function familyReader({ tag, peers, countsFromOne, isKey }: FamilyEvidence): Reader<Family> {
  const isLong: Reader<boolean> = (data, at) =>
    hasTail(data, at) || peers.some((distance) => hasTail(data, at + distance));
  const byBytes: Reader<Family> = (data, at) => {
    if (isLong(data, at)) return "ipv6";
    return [0, ...peers].some((distance) => data.getUint32(at + distance)) ? "ipv4" : "zero";
  };
  if (!tag) return byBytes;
  const read = numberReader(tag.shape);
  const meanings = meaningsOf(tag, countsFromOne);
  return (data, at) => {
    const value = read(data, at + tag.offset);
    const told = meanings.get(value);
    if (told === "ipv4") {
      // bcc's bindsnoop has a `ver`, and copies 16 bytes whatever it says.
      const mayBeStale = !isKey && (tag.kind !== "version" || tag.path.endsWith("ver"));
      return mayBeStale || !hasTail(data, at) || hasIpv4AtEnd(data, at) ? told : "ipv6";
    }
    const isOther = value !== 0 && tag.kind === "number" && hasTail(data, at);
    return told ?? (isOther ? "none" : byBytes(data, at));
  };
}

function meaningsOf(
  { shape, kind }: FamilyTag,
  countsFromOne: boolean,
): ReadonlyMap<number, Family> {
  const named = shape.enumerators.flatMap(({ name, value }): [number, Family][] => {
    if (/6/.test(name)) return [[Number(value), "ipv6"]];
    return /4|INET$/i.test(name) ? [[Number(value), "ipv4"]] : [];
  });
  if (named.length > 0) return new Map(named);
  const isCilium = countsFromOne && shape.size === 1;
  const [short, long] = { flag: [0, 1], version: [4, 6], number: isCilium ? [1, 2] : [] }[kind];
  if (short === undefined || long === undefined) return NUMBERS;
  return new Map([...(kind === "number" ? NUMBERS : []), [short, "ipv4"], [long, "ipv6"]]);
}
