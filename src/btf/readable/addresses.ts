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
import type { Reader } from "../value/bits";
import type { Value } from "../value/decode";
import { mismatch, Verbatim } from "../value/encode";
import { unsignedShape } from "../value/shape";
import { hasIpv4AtEnd, hasTail } from "./family";
import { bytesMaker } from "./numbers";
import type { Family } from "./scalar";
import { bytesAt, exactRank, printing, type Rank, type Scalar } from "./scalar";

function numberOf(bytes: Buffer): bigint {
  return BigInt(`0x${bytes.toString("hex")}`);
}

/** An IPv4 address also stands for its place within IPv6. */
export function addressIn(family: AddressFamily, text: string): Address | undefined {
  const address = parseAddress(text);
  if (address?.family === "ipv4" && family === "ipv6") return asMappedIpv6(address);
  return address?.family === family ? address : undefined;
}

/** The first and the last address of a network. */
export function boundsOf({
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
  const encode = bytesMaker(unsignedShape(size));
  return {
    ...printing((data, at) => addressText(family, bytesAt(data, at, size))),
    ...(family === "ipv4" && { cell: dottedQuad, json: quotedDottedQuad }),
    expects: ADDRESS_NAMES[family],
    rank: RANKS[family],
    rankBytes: size,
    role: family === "mac" ? undefined : "addr",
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
      if (typeof input !== "string") return new Verbatim(encode(input, path).reverse());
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

/** A MAC address in the first six bytes of 64 bits. Any other number stays one. */
export function wideMacScalar(): Scalar {
  const mac = addressScalar("mac");
  const isMac: Reader<boolean> = (data, at) => data.getUint16(at + ADDRESS_BYTES.mac) === 0;
  return {
    ...mac,
    ...printing(
      (data, at) => (isMac(data, at) ? mac.read(data, at) : data.getBigUint64(at, true)),
      "string | bigint",
    ),
    rank: (data, at) => (isMac(data, at) ? mac.rank(data, at) : -1),
    toPlain: (input, path) => (typeof input === "string" ? mac.toPlain(input, path) : input),
  };
}

/** `::ffff:0.0.0.0` as a number. */
const MAPPED = 0xffff * 2 ** 32;

/** 16 bytes that hold an IPv6 address, or one of IPv4, which `short` reads. That ranks as its `::ffff:` form. */
export function eitherScalar(familyAt: Reader<Family>, short: Scalar): Scalar {
  const long = addressScalar("ipv6");
  const shortAt: Reader<number> = (data, at) => (hasIpv4AtEnd(data, at) ? at + 12 : at);
  const read: Reader<Value> = (data, at) => {
    const family = familyAt(data, at);
    if (family === "ipv4") return short.read(data, shortAt(data, at));
    if (family === "ipv6") return long.read(data, at);
    return family === "zero" ? "0" : bytesAt(data, at, ADDRESS_BYTES.ipv6).toString("hex");
  };
  const general = printing(read);
  const field =
    (kind: "json" | "cell"): Field =>
    (out, data, at) =>
      familyAt(data, at) === "ipv4"
        ? short[kind](out, data, shortAt(data, at))
        : general[kind](out, data, at);
  return {
    ...long,
    read,
    json: field("json"),
    cell: field("cell"),
    family: familyAt,
    rankBytes: undefined,
    expects: "an IP address",
    width: short.width as number,
    rank(data, at) {
      const family = familyAt(data, at);
      if (family === "none") return -1;
      return family === "ipv6"
        ? long.rank(data, at)
        : MAPPED + (short.rank(data, shortAt(data, at)) as number);
    },
    isDoubtful: (data, at) =>
      familyAt(data, at) !== "ipv6" && hasTail(data, at) && !hasIpv4AtEnd(data, at),
    toPlain(input, path) {
      if (input === "0") return new Verbatim(Buffer.alloc(0));
      if (typeof input !== "string") return short.toPlain(input, path);
      if (/^[\da-f]{32}$/i.test(input)) return new Verbatim(Buffer.from(input, "hex"));
      const family = parseAddress(input)?.family;
      if (family !== "ipv4" && family !== "ipv6") throw mismatch(path, "an IP address", input);
      return (family === "ipv4" ? short : long).toPlain(input, path);
    },
  };
}
