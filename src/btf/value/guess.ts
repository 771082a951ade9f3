// What a member holds, judged by its type first and its name second. docs/reference/reading-maps.md has the rules.

import { ADDRESS_BYTES, type AddressFamily } from "../../text/address";
import { isRecord, type MemberShape, namedMembers, type Shape } from "./shape";

/** How a member is shown, where that is not as a plain number. */
export type ValueFormat =
  | "ipv4"
  | "ipv4_host"
  | "ipv6"
  | "mac"
  | "be"
  | "be16"
  | "hex"
  | "text"
  | "strings"
  | "bytes"
  | "ktime"
  | "sum"
  | "raw";

export const VALUE_FORMATS: readonly ValueFormat[] = [
  "ipv4",
  "ipv4_host",
  "ipv6",
  "mac",
  "be",
  "be16",
  "hex",
  "text",
  "strings",
  "bytes",
  "ktime",
  "sum",
  "raw",
];

const BIG_ENDIAN_TYPE = /^(_*be(16|32|64)|in_port_t)$/;
const ADDRESS_TYPES: readonly [AddressFamily, RegExp][] = [
  ["ipv4", /^(in_addr(_t)?|v4addr|ipv?4_?addr(_t)?)$/],
  ["ipv6", /^(in6_addr|v6addr|ipv?6_?addr(_t)?)$/],
  ["mac", /^((eth(er)?|mac)_?addr(ess)?(_t)?|mac_t)$/],
];

/** Matches a name that has one of these among its words. */
function anyWord(alternatives: string): RegExp {
  return new RegExp(`(^|_)(${alternatives})(_|$)`);
}

/** These are addresses whatever stands beside them. */
const ADDRESS_NAME = anyWord(
  "[sdlr]addr(v?[46])?|ip_?addr|[sdv]ip(v?[46])?|(src|dst)ip|addr_?v?[46]",
);
/** These also name the protocol, as in `rx_ipv4` and `non_ip`. */
const IP_NAME = anyWord("ip|ipv?[46]");
/** Says whose address it is. */
const OWNER_NAME = anyWord(
  "host|node|pod|real|svc|service|target|orig|nat|snat|dnat|tun|tunnel|inner|outer|lb|my|self|public|private|s|d",
);
const PROTOCOL_NAME = /^(ipv?6|tcp|udp|icmp|arp|vlan|other|non_ip)$/;
/** Says enough only of a type that is in network order, or is as long as an IPv6 address. */
const ENDPOINT_NAME = anyWord(
  "addr|address|src|dst|source|dest|destination|local|remote|peer|server|client|backend|gateway|gw|nexthop|next_hop|netmask|(src|dst)?v[46]",
);
/** `ip_count` is no address, and `dst_port` is none either. */
const ABOUT_AN_ADDRESS = anyWord(
  "count|cnt|num|nr|len|length|size|id|idx|index|ifindex|port|proto|protocol|flags?|hash|csum|ttl|tos|type|ver|version|ihl|hl|non|[ugp]id|mark|family|off|offset|seq|label|prefix|prefixlen|packets|pkts|bytes|drops|errors|hits|enabled?",
);
const MAC_NAME = anyWord("[sd]?mac|macaddr|eth|ether|hwaddr|lladdr|h_source|h_dest");
/** In 64 bits, `eth` is as likely to count. */
const WIDE_MAC_NAME = anyWord("[sd]?mac|macaddr|hwaddr");
const TEXT_NAME = anyWord("p?comm|(if|f|file|host)?name|path|task");
const STRINGS_NAME = /^(args|argv|cmdline|envp)$/;
const PORT_NAME = anyWord("([sdlr]|src|dst)?port(s|16)?");
const PADDING_NAME = /(^|\.)_*(pad|padding|reserved|rsvd|resv|unused)_?\d*$/i;
const PREFIX_LENGTH_NAME = /^(prefix|p)_?(len|length)$/i;

const TOTAL_NAME = anyWord("total|sum|count|cnt");
const COUNTING_NAME = anyWord(
  "total|sum|counts?|cnt|counters?|stats|packets|pkts|bytes|octets|hits|misses|drops|dropped|errors|errs|" +
    "failures|calls|events|requests|retransmits|active|inflight",
);
/** `max_bytes` and `packets_limit` do not count. */
const BOUND_NAME = anyWord(
  "last|first|prev|min|max|peak|avg|mean|limit|threshold|quota|budget|burst|rate|per|size|len|cpus?|" +
    "is|enabled?|config|cfg|id|idx|index|map|flags?",
);
const NO_COUNTER_NAME = anyWord(
  "last|first|prev|min|max|avg|mean|start|end|time|timestamp|ts|tstamp|seen|ns|us|ms|expires?|deadline|" +
    "id|[ptug]id|tgid|cookie|cpu|idx|index|ifindex|key|hash|seq|flags?|mask|mode|state|status|type|" +
    "[sd]?port|proto|protocol|addr|ip|ptr|limit|threshold|rate|enabled?|config|version",
);

/** `srcIP` has the words of `src_ip`. */
export function wordsOf(name: string): string {
  return name.replace(/([a-z\d])([A-Z])/g, "$1_$2").toLowerCase();
}

/**
 * `name` is empty for a whole key or value. Undefined where no rule clearly applies. `isNoCounter` is
 * known of a key, and of an IPv4 address beside one of IPv6.
 */
export function guessFormat(
  shape: Shape,
  name: string,
  isNoCounter = false,
): ValueFormat | undefined {
  if (!holdsWholeBytes(shape)) return undefined;
  const words = wordsOf(name);
  const guess = addressByType(shape) ?? addressByName(shape, words, isNoCounter);
  if (guess) return guess;
  if (isBigEndian(shape)) return "be";
  if (shape.kind !== "array") return undefined;
  if (shape.element.size === 1 && STRINGS_NAME.test(words)) return "strings";
  if (shape.length === 0) return undefined;
  return shape.isText || (shape.element.size === 1 && TEXT_NAME.test(words)) ? "text" : undefined;
}

function addressByType(shape: Shape): AddressFamily | undefined {
  const fits = (family: AddressFamily): boolean =>
    shape.size === ADDRESS_BYTES[family] || (family === "mac" && shape.size === 8);
  return ADDRESS_TYPES.find(([family, type]) => fits(family) && hasTypeName(shape, type))?.[0];
}

/** Whether more than the name says that a member is an address. */
export function isSureAddress(shape: Shape, name: string): boolean {
  const unit = shape.kind === "array" ? shape.element : shape;
  const isNamed = ADDRESS_NAME.test(wordsOf(name)) || IP_NAME.test(wordsOf(name));
  return addressByType(shape) !== undefined || (isNamed && isBigEndian(unit));
}

/** For the one member of a trie's key: whether nothing speaks against it. */
export function mayBeAddress(shape: Shape, name: string): boolean {
  const isText = guessFormat(shape, name) === "text" && name !== "data";
  return !isText && (name === "prefix" || !ABOUT_AN_ADDRESS.test(wordsOf(name)));
}

/** 16 bytes whose name does not say which version of IP they are for. */
export function isOfEitherFamily(shape: Shape, name: string): boolean {
  return !name.includes("6") && guessFormat(shape, name) === "ipv6";
}

/** An `ip` beside a `tcp` or an `arp` of its size counts packets. */
export function countsByProtocol(
  shape: Shape,
  name: string,
  siblings: readonly MemberShape[],
): boolean {
  if (!/^ip(v?4)?$/.test(name) || isSureAddress(shape, name)) return false;
  return siblings.some((it) => it.shape.size === shape.size && PROTOCOL_NAME.test(it.name));
}

function addressByName(
  shape: Shape,
  words: string,
  isNoCounter: boolean,
): AddressFamily | undefined {
  const unit = shape.kind === "array" ? shape.element : shape;
  if (unit.kind !== "integer" || unit.meaning === "bool" || ABOUT_AN_ADDRESS.test(words))
    return undefined;
  if (shape.size === ADDRESS_BYTES.mac) return MAC_NAME.test(words) ? "mac" : undefined;
  if (shape.size === 8)
    return shape.kind === "integer" && WIDE_MAC_NAME.test(words) && !isNamedAsCount(shape, words)
      ? "mac"
      : undefined;
  if (shape.kind === "array" && shape.isText) return undefined;
  const isWide = shape.size === ADDRESS_BYTES.ipv6;
  if (!isWide && shape.size !== ADDRESS_BYTES.ipv4) return undefined;
  // Four `__u32 ipv4` are a list of addresses, and not one.
  if (isWide && /4(_|$)|s$/.test(words.replace(/address$/, ""))) return undefined;
  if (!isWide && /(v|ip|addr)6(_|$)/.test(words)) return undefined;
  const isOwned = /^ip4?$/.test(words) || ENDPOINT_NAME.test(words) || OWNER_NAME.test(words);
  const isAddress =
    ADDRESS_NAME.test(words) ||
    (IP_NAME.test(words) && (isOwned || isNoCounter || isWide || isBigEndian(unit))) ||
    (isBigEndian(unit) && words === "") ||
    ((isBigEndian(unit) || isWide) && ENDPOINT_NAME.test(words));
  if (!isAddress) return undefined;
  return isWide ? "ipv6" : "ipv4";
}

function hasTypeName({ typeNames = [] }: Shape, pattern: RegExp): boolean {
  return typeNames.some((name) => pattern.test(name));
}

export function isBigEndian(shape: Shape): boolean {
  return shape.kind === "integer" && shape.size > 1 && hasTypeName(shape, BIG_ENDIAN_TYPE);
}

/** False for a bitfield, and for a type whose bytes mean something else already: a float, an enum. */
export function holdsWholeBytes(shape: Shape): boolean {
  if (shape.kind !== "integer") return shape.kind !== "float";
  return shape.meaning === "number" && shape.bits === 8 * shape.size;
}

/** Takes a member's name or its path. */
export function isPadding(name: string): boolean {
  return PADDING_NAME.test(name);
}

export function startsWithPrefixLength(shape: Shape): boolean {
  return isRecord(shape) && PREFIX_LENGTH_NAME.test(namedMembers(shape)[0]?.name ?? "");
}

/** The formats that settle the byte order of a member whose name raises the question, and whose type leaves it open. */
export function byteOrderChoices(
  shape: Shape,
  name: string,
  guessed: ValueFormat | undefined,
): ValueFormat[] | undefined {
  const isPlain = shape.kind === "integer" && holdsWholeBytes(shape) && !isBigEndian(shape);
  if (!isPlain || ADDRESS_TYPES.some(([, type]) => hasTypeName(shape, type))) return undefined;
  if (guessed === "ipv4") return ["ipv4", "ipv4_host"];
  return !guessed && isPort(shape, name) ? [shape.size === 2 ? "be" : "be16", "raw"] : undefined;
}

export function isPort(shape: Shape, name: string): boolean {
  if (shape.kind !== "integer" || !holdsWholeBytes(shape)) return false;
  const words = wordsOf(name);
  // 32 bits that are named `ports` hold two.
  const fits = shape.size === 2 || (shape.size === 4 && words !== "ports");
  if (fits && PORT_NAME.test(words) && !COUNTING_NAME.test(words)) return true;
  return shape.size === 2 && ENDPOINT_NAME.test(words) && !ABOUT_AN_ADDRESS.test(words);
}

/** Whether a member's name says that it counts, so that its values on the CPUs add up. */
export function isNamedAsCount(shape: Shape, name: string): boolean {
  const words = wordsOf(name);
  return isCounter(shape, "") && COUNTING_NAME.test(words) && !BOUND_NAME.test(words);
}

/** Whether it is worth showing how fast the member grows. */
export function isCounter(shape: Shape, name: string): boolean {
  if (shape.kind !== "integer" || !holdsWholeBytes(shape) || shape.size < 4) return false;
  const words = wordsOf(name);
  return !isPadding(name) && (TOTAL_NAME.test(words) || !NO_COUNTER_NAME.test(words));
}
