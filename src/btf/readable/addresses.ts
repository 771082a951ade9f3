import {
  ADDRESS_BYTES,
  ADDRESS_NAMES,
  type Address,
  type AddressFamily,
  addressText,
  asMappedIpv6,
  parseAddress,
} from "../../text/address";
import { writeUnsigned } from "../../text/digits";
import type { Field } from "../../text/template";
import { prefixBytes } from "../value/address-input";
import type { Reader } from "../value/bits";
import { mismatch, Verbatim } from "../value/encode";
import { unsignedShape } from "../value/shape";
import { encoded } from "./numbers";
import { bytesAt, exactRank, printing, type Rank, type Scalar } from "./scalar";

const PREFIX_LENGTH_BYTES = 4;

function numberOf(bytes: Buffer): bigint {
  return BigInt(`0x${bytes.toString("hex")}`);
}

/** An IPv4 address also stands for its place within IPv6. */
function addressIn(family: AddressFamily, text: string): Address | undefined {
  const address = parseAddress(text);
  if (address?.family === "ipv4" && family === "ipv6") return asMappedIpv6(address);
  return address?.family === family ? address : undefined;
}

/** The first and the last address of a network. */
function boundsOf({
  bytes,
  prefixLength = 8 * bytes.length,
}: Omit<Address, "family">): [bigint, bigint] {
  const hostBits = (1n << BigInt(Math.max(0, 8 * bytes.length - prefixLength))) - 1n;
  return [numberOf(bytes) & ~hostBits, numberOf(bytes) | hostBits];
}

const RANKS: Readonly<Record<AddressFamily, Reader<Rank>>> = {
  ipv4: (data, at) => data.getUint32(at),
  ipv6: (data, at) => exactRank((data.getBigUint64(at) << 64n) | data.getBigUint64(at + 8)),
  mac: (data, at) => data.getUint16(at) * 2 ** 32 + data.getUint32(at + 2),
};

const DOT = 0x2e;

const dottedQuad: Field = (out, data, at) => {
  for (let i = 0; i < 4; i++) {
    writeUnsigned(out, data.getUint8(at + i));
    // `writeUnsigned` has made room for far more than three digits.
    if (i < 3) out.buffer[out.length++] = DOT;
  }
};

const quotedDottedQuad: Field = (out, data, at) => {
  out.text('"');
  dottedQuad(out, data, at);
  out.text('"');
};

/** The address in a member's first bytes. */
export function addressScalar(family: AddressFamily): Scalar {
  const size = ADDRESS_BYTES[family];
  return {
    ...printing((data, at) => addressText(family, bytesAt(data, at, size))),
    ...(family === "ipv4" && { cell: dottedQuad, json: quotedDottedQuad }),
    expects: ADDRESS_NAMES[family],
    rank: RANKS[family],
    width: { ipv4: 15, ipv6: 24, mac: 17 }[family],
    literal({ text }) {
      const address = addressIn(family, text);
      return address && address.prefixLength === undefined
        ? exactRank(numberOf(address.bytes))
        : undefined;
    },
    network(text) {
      const address = addressIn(family, text);
      return address && boundsOf(address);
    },
    toPlain(input, path) {
      if (typeof input === "object") return input;
      if (typeof input !== "string")
        return new Verbatim(encoded(unsignedShape(size), input, path).reverse());
      const address = addressIn(family, input);
      if (!address || address.prefixLength !== undefined)
        throw mismatch(path, ADDRESS_NAMES[family], input);
      return new Verbatim(address.bytes);
    },
  };
}

/** An IPv4 address that is stored as a number of this machine, as after `bpf_ntohl`. */
export function hostOrderScalar(): Scalar {
  const inNetworkOrder = addressScalar("ipv4");
  return {
    ...inNetworkOrder,
    ...printing((data, at) => addressText("ipv4", Buffer.from(bytesAt(data, at, 4)).reverse())),
    rank: (data, at) => data.getUint32(at, true),
    toPlain(input, path) {
      const plain = inNetworkOrder.toPlain(input, path);
      return plain instanceof Verbatim ? new Verbatim(plain.bytes.toReversed()) : plain;
    },
  };
}

/** The key of an LPM trie: a length in bits, and an address. Prefixes rank by address, and then by length. */
export function prefixScalar(family: AddressFamily): Scalar {
  const expects = `${ADDRESS_NAMES[family]} with a prefix length`;
  const prefixAt: Reader<Omit<Address, "family">> = (data, at) => ({
    bytes: bytesAt(data, at + PREFIX_LENGTH_BYTES, ADDRESS_BYTES[family]),
    prefixLength: data.getUint32(at, true),
  });
  const rankOf = (address: bigint, length: number): Rank =>
    exactRank((address << 8n) | BigInt(length));
  const prefixRank = (prefix: Omit<Address, "family">): Rank =>
    rankOf(boundsOf(prefix)[0], prefix.prefixLength ?? 8 * prefix.bytes.length);
  return {
    ...printing((data, at) => {
      const { bytes, prefixLength } = prefixAt(data, at);
      return `${addressText(family, bytes)}/${prefixLength}`;
    }),
    expects,
    rank: (data, at) => prefixRank(prefixAt(data, at)),
    literal({ text }) {
      const prefix = addressIn(family, text);
      return prefix && prefixRank(prefix);
    },
    network(text) {
      const prefix = addressIn(family, text);
      return prefix && [prefixRank(prefix), rankOf(boundsOf(prefix)[1], 0xff)];
    },
    covers(text) {
      const address = addressIn(family, text);
      if (!address) return undefined;
      const [low, high] = boundsOf(address);
      return (data, at) => {
        const [first, last] = boundsOf(prefixAt(data, at));
        return first <= low && high <= last;
      };
    },
    toPlain(input, path) {
      if (typeof input === "object") return input;
      const prefix = addressIn(family, String(input));
      if (!prefix) throw mismatch(path, expects, input);
      return new Verbatim(prefixBytes(prefix));
    },
  };
}
