// What a member holds, judged by its type first and its name second. docs/reading-maps.md has the rules.

import { ADDRESS_BYTES, type AddressFamily } from "../../text/address";
import { isRecord, namedMembers, type Shape } from "./shape";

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
  ["mac", /^(eth(er)?|mac)_?addr(ess)?(_t)?$/],
];

/** Matches a name that has one of these among its words. */
function anyWord(alternatives: string): RegExp {
  return new RegExp(`(^|_)(${alternatives})(_|$)`);
}

const IP_NAME = anyWord("[sdlr]addr[46]?|ipaddr|ipv?[46]|[sdv]?ip|(src|dst)ip|addr_?v?[46]");
/** Says enough only of a type that is in network order, or is as long as an IPv6 address. */
const ENDPOINT_NAME = anyWord(
  "addr|address|src|dst|source|dest|destination|local|remote|peer|server|client|backend|gateway|gw|nexthop|netmask|v[46]",
);
/** `ip_count` is no address, and `dst_port` is none either. */
const ABOUT_AN_ADDRESS = anyWord(
  "count|cnt|num|nr|len|length|size|id|idx|index|ifindex|port|proto|protocol|flags?|hash|csum|ttl|tos|type|version|family|off|offset|seq|label|prefix|prefixlen|packets|pkts|bytes|drops|errors|hits|enabled?",
);
const MAC_NAME = anyWord("[sd]?mac|macaddr|eth|ether|hwaddr|lladdr|h_source|h_dest");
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
function wordsOf(name: string): string {
  return name.replace(/([a-z\d])([A-Z])/g, "$1_$2").toLowerCase();
}

/** `name` is empty for a whole key or value. Undefined where no rule clearly applies. */
export function guessFormat(shape: Shape, name: string): ValueFormat | undefined {
  if (!holdsWholeBytes(shape)) return undefined;
  const [byType] =
    ADDRESS_TYPES.find(
      ([family, type]) => shape.size === ADDRESS_BYTES[family] && hasTypeName(shape, type),
    ) ?? [];
  const words = wordsOf(name);
  const guess = byType ?? addressByName(shape, words);
  if (guess) return guess;
  if (isBigEndian(shape)) return "be";
  if (shape.kind !== "array") return undefined;
  if (shape.element.size === 1 && STRINGS_NAME.test(words)) return "strings";
  if (shape.length === 0) return undefined;
  return shape.isText || (shape.element.size === 1 && TEXT_NAME.test(words)) ? "text" : undefined;
}

function addressByName(shape: Shape, words: string): AddressFamily | undefined {
  const unit = shape.kind === "array" ? shape.element : shape;
  if (unit.kind !== "integer" || unit.meaning === "bool" || ABOUT_AN_ADDRESS.test(words))
    return undefined;
  if (shape.size === ADDRESS_BYTES.mac) return MAC_NAME.test(words) ? "mac" : undefined;
  if (shape.kind === "array" && shape.isText) return undefined;
  const isWide = shape.size === ADDRESS_BYTES.ipv6;
  if (!isWide && shape.size !== ADDRESS_BYTES.ipv4) return undefined;
  // Four `__u32 ipv4` are a list of addresses, and not one.
  if (isWide && /4(_|$)|s$/.test(words.replace(/address$/, ""))) return undefined;
  const isAddress =
    IP_NAME.test(words) ||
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
export function byteOrderChoices(shape: Shape, name: string): ValueFormat[] | undefined {
  const isPlain = shape.kind === "integer" && holdsWholeBytes(shape) && !isBigEndian(shape);
  if (!isPlain || ADDRESS_TYPES.some(([, type]) => hasTypeName(shape, type))) return undefined;
  const words = wordsOf(name);
  if (addressByName(shape, words) === "ipv4") return ["ipv4", "ipv4_host"];
  const isPort =
    (PORT_NAME.test(words) && !COUNTING_NAME.test(words)) ||
    (shape.size === 2 && ENDPOINT_NAME.test(words) && !ABOUT_AN_ADDRESS.test(words));
  if (!isPort || (shape.size !== 2 && shape.size !== 4)) return undefined;
  return [shape.size === 2 ? "be" : "be16", "raw"];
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
