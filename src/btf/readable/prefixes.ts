// The addresses in the key of an LPM trie, whose first 32 bits say how many of the bits after them count.

import {
  ADDRESS_BYTES,
  ADDRESS_NAMES,
  type Address,
  addressText,
  asMappedIpv6,
  parseAddress,
} from "../../text/address";
import { prefixBytes } from "../value/address-input";
import type { Reader } from "../value/bits";
import { mismatch, Verbatim } from "../value/encode";
import { addressIn, boundsOf } from "./addresses";
import type { Family } from "./scalar";
import { bytesAt, exactRank, printing, type Rank, type Scalar } from "./scalar";

const LENGTH_BYTES = 4;
const MAPPED_BITS = 96;

/** How one address of a key is read. */
export interface KeyAddress {
  /** Its offset in the key. */
  readonly offset: number;
  /** `ipv6` for a place with room for either family. */
  readonly room: "ipv4" | "ipv6";
  readonly family: Reader<Family>;
  readonly scalar: Scalar;
}

/** A key that is only a length and an address, as one prefix. */
export function wholePrefixScalar(family: "ipv4" | "ipv6"): Scalar {
  const scalar = prefixScalar(family, (data, at) => ({
    family,
    bytes: bytesAt(data, at + LENGTH_BYTES, ADDRESS_BYTES[family]),
    prefixLength: data.getUint32(at, true),
  }));
  return {
    ...scalar,
    toPlain(input, path) {
      if (typeof input === "object") return input;
      const prefix = addressIn(family, String(input));
      if (!prefix) throw mismatch(path, scalar.expects, input);
      return new Verbatim(prefixBytes(prefix));
    },
  };
}

/** An address with as much of the key's length as reaches into it. */
export function memberPrefixScalar({ offset, room, family: familyAt, scalar }: KeyAddress): Scalar {
  const before = 8 * (offset - LENGTH_BYTES);
  const prefixAt: Reader<Address> = (data, at) => {
    const length = Math.max(data.getUint32(at - offset, true) - before, 0);
    const family = familyAt(data, at) === "ipv6" ? "ipv6" : "ipv4";
    const bytes = bytesAt(data, at, ADDRESS_BYTES[family]);
    return { family, bytes, prefixLength: Math.min(length, 8 * bytes.length) };
  };
  const given = (input: unknown): Address | undefined =>
    typeof input === "string" ? parseAddress(input) : undefined;
  return {
    ...scalar,
    ...prefixScalar(room, prefixAt),
    byteOrders: undefined,
    toPlain: (input, path) =>
      scalar.toPlain(typeof input === "string" ? input.replace(/\/\d+$/, "") : input, path),
    keyBits(input) {
      const address = given(input);
      return address && before + (address.prefixLength ?? 8 * address.bytes.length);
    },
    whyNotHeld(input, data, at) {
      const [wanted, { prefixLength }] = [given(input)?.prefixLength, prefixAt(data, at)];
      return wanted !== undefined && wanted !== prefixLength
        ? `the key's prefix length makes it /${prefixLength}; leave that out, or make it ${before + wanted}`
        : scalar.whyNotHeld?.(input, data, at);
    },
  };
}

/** Prefixes rank by address, and then by length. */
function prefixScalar(room: "ipv4" | "ipv6", prefixAt: Reader<Address>): Omit<Scalar, "toPlain"> {
  const widened = (it: Address): Address => (it.family === room ? it : asMappedIpv6(it));
  const rankOf = (address: bigint, length: number): Rank =>
    exactRank((address << 8n) | BigInt(length));
  const prefixRank = (prefix: Address): Rank =>
    rankOf(boundsOf(prefix)[0], prefix.prefixLength ?? 8 * prefix.bytes.length);
  return {
    ...printing((data, at) => {
      const { family, bytes, prefixLength } = prefixAt(data, at);
      return `${addressText(family, bytes)}/${prefixLength}`;
    }),
    expects: `${ADDRESS_NAMES[room]} with a prefix length`,
    role: "addr",
    rank: (data, at) => prefixRank(widened(prefixAt(data, at))),
    rankBytes: undefined,
    literal({ text }) {
      const prefix = addressIn(room, text);
      return prefix && prefixRank(prefix);
    },
    network(text) {
      const prefix = addressIn(room, text);
      return prefix && [prefixRank(prefix), rankOf(boundsOf(prefix)[1], 0xff)];
    },
    covers(text) {
      const address = addressIn(room, text);
      if (!address) return undefined;
      const [low, high] = boundsOf(address);
      const isMapped = room === "ipv6" && parseAddress(text)?.family === "ipv4";
      return (data, at) => {
        const prefix = widened(prefixAt(data, at));
        const [first, last] = boundsOf(prefix);
        // A route of IPv6 is not for packets of IPv4.
        return (
          first <= low && high <= last && !(isMapped && (prefix.prefixLength ?? 0) < MAPPED_BITS)
        );
      };
    },
  };
}
