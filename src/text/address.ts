// Network addresses, between their bytes in network order and the way that people write them.

import { once } from "../base/records";

export type AddressFamily = "ipv4" | "ipv6" | "mac";

export const ADDRESS_BYTES: Readonly<Record<AddressFamily, number>> = { ipv4: 4, ipv6: 16, mac: 6 };

export const ADDRESS_NAMES: Readonly<Record<AddressFamily, string>> = {
  ipv4: "an IPv4 address",
  ipv6: "an IPv6 address",
  mac: "a MAC address",
};

export function isAddressFamily(name: string | undefined): name is AddressFamily {
  return name !== undefined && Object.hasOwn(ADDRESS_BYTES, name);
}

export interface Address {
  readonly family: AddressFamily;
  readonly bytes: Buffer;
  /** The bits after the slash, if there is one. */
  readonly prefixLength: number | undefined;
}

/** The commonest form, for which ipaddr.js would try each of its notations. */
const DOTTED_QUAD = new RegExp(`^${Array(4).fill("(0|[1-9]\\d{0,2})").join("\\.")}$`);
const MAC = /^[\da-f]{2}(:[\da-f]{2}){5}$/i;
const IP = /^([\da-f]*[.:][\da-f.:]{1,45})(?:\/(\d{1,3}))?$/i;

/** Few runs meet an address, so the package stays out of the bundles. */
const ipaddr = once((): typeof import("ipaddr.js") => require("ipaddr.js"));

/** Reads `10.0.0.5`, `fd00::5`, `10.0.0.0/8` or `aa:bb:cc:dd:ee:ff`. Undefined for anything else. */
export function parseAddress(text: string): Address | undefined {
  const quad = DOTTED_QUAD.exec(text)?.slice(1).map(Number);
  if (quad?.every((it) => it < 256))
    return { family: "ipv4", bytes: Buffer.from(quad), prefixLength: undefined };
  if (MAC.test(text)) {
    const bytes = Buffer.from(text.replaceAll(":", ""), "hex");
    return { family: "mac", bytes, prefixLength: undefined };
  }
  const [, ip, length] = IP.exec(text) ?? [];
  if (ip === undefined) return undefined;
  const { IPv4, IPv6, parse } = ipaddr();
  // ipaddr.js would read `::10.0.0.5` as `::ffff:10.0.0.5`, and a dotted end in octal too.
  const plain = ip.replace(/(?<=:)[^:]*\.[^:]*$/, (end) =>
    IPv4.isValidFourPartDecimal(end)
      ? Buffer.from(IPv4.parse(end).octets).toString("hex").replace(/..../, "$&:")
      : "?",
  );
  if (!IPv4.isValidFourPartDecimal(plain) && !IPv6.isValid(plain)) return undefined;
  const address = parse(plain);
  const bytes = Buffer.from(address.toByteArray());
  const prefixLength = length === undefined ? undefined : Number(length);
  return (prefixLength ?? 0) > 8 * bytes.length
    ? undefined
    : { family: address.kind(), bytes, prefixLength };
}

/** The bytes of an IPv4 address within IPv6, as a dual-stack socket has them. */
export function asMappedIpv6({ bytes, prefixLength }: Address): Address {
  return {
    family: "ipv6",
    bytes: Buffer.concat([Buffer.alloc(10), Buffer.alloc(2, 0xff), bytes]),
    prefixLength: prefixLength === undefined ? undefined : 96 + prefixLength,
  };
}

export function addressText(family: AddressFamily, bytes: Buffer): string {
  if (family === "ipv4") return `${bytes[0]}.${bytes[1]}.${bytes[2]}.${bytes[3]}`;
  if (family === "mac") return bytes.toString("hex").replace(/..(?!$)/g, "$&:");
  const { IPv6 } = ipaddr();
  const address = new IPv6([...bytes]);
  return address.isIPv4MappedAddress()
    ? `::ffff:${address.toIPv4Address()}`
    : address.toRFC5952String();
}
