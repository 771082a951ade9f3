// Finds the places in a struct that hold either an IPv4 or an IPv6 address.

import { groupBy } from "../../base/records";
import { ADDRESS_BYTES } from "../../text/address";
import { guessFormat, isPadding } from "../value/guess";
import { isRecord, type MemberShape, namedMembers, type Shape } from "../value/shape";

/** The arms of a union of addresses, and the padding that lies among them. */
export interface AddressUnion {
  /** What the two arms' names have in common. */
  readonly name: string;
  readonly short: MemberShape;
  readonly long: MemberShape;
  readonly arms: readonly MemberShape[];
}

export function addressUnions(members: readonly MemberShape[]): AddressUnion[] {
  const places = groupBy(members, ({ offset }) => offset);
  return [...places].flatMap(([offset, together]) => {
    const long = together.find(isLongArm);
    const short = long && together.find((it) => isShortArm(it, long));
    if (!long || !short) return [];
    const arms = members.filter((it) => {
      const isInside =
        it.offset >= offset && it.offset + it.shape.size <= offset + ADDRESS_BYTES.ipv6;
      return isInside && (isPadding(it.name) || (it.offset === offset && isAddressSize(it.shape)));
    });
    const stem = stemOf(short.name);
    const isFree = members.every((it) => it.name !== stem || arms.includes(it));
    return { name: isFree && stem === stemOf(long.name) ? stem : short.name, short, long, arms };
  });
}

/** The union that a type is, if it is nothing else. */
export function wholeUnion(shape: Shape): AddressUnion | undefined {
  const members = isRecord(shape) && shape.size === ADDRESS_BYTES.ipv6 ? namedMembers(shape) : [];
  return addressUnions(members).find(({ arms }) => arms.length === members.length);
}

export function isAddressSize({ size }: Shape): boolean {
  return size === ADDRESS_BYTES.ipv4 || size === ADDRESS_BYTES.ipv6;
}

function isLongArm({ name, shape }: MemberShape): boolean {
  const isNamedSo = /v6|ip6/i.test(name) && !(shape.kind === "array" && shape.isText);
  return shape.size === ADDRESS_BYTES.ipv6 && (isNamedSo || guessFormat(shape, name) === "ipv6");
}

function isShortArm({ name, shape }: MemberShape, long: MemberShape): boolean {
  if (shape.size !== ADDRESS_BYTES.ipv4) return false;
  return guessFormat(shape, name, true) === "ipv4" || stemOf(name) === stemOf(long.name);
}

/** `saddr` for `saddr_v4`, and `ip` for `ip6`. */
function stemOf(name: string): string {
  return name.replace(/_?v?[46]/i, "").replace(/^_/, "") || "addr";
}
