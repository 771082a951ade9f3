import { readCString } from "../../base/bytes";
import { definedMembers } from "../../base/records";
import { ADDRESS_BYTES, addressText } from "../../text/address";
import { ETHER_TYPES, protocolName } from "../protocols";
import {
  OUTCOMES,
  type Outcome,
  VERDICT_FAMILIES,
  type VerdictFamily,
  verdictText,
} from "../verdicts";
import { EVENT, EVENT_BYTES, type EventField, SOURCES, SUMMARY_BYTES } from "./layout";
import { COUNT_KEY_BYTES } from "./report";
import { NAME_BYTES } from "./verdict-notes";

/** What an observer reports of one run or drop. */
export interface ObservedEvent {
  readonly source: (typeof SOURCES)[number];
  /** Of CLOCK_MONOTONIC, in nanoseconds. */
  readonly time: bigint;
  readonly programId: number;
  /** What a program has returned; a drop's reason; or a redirect's errno, negated. */
  readonly result: number;
  /** A program's, such as `XDP_DROP`, or the number if that has no name. */
  readonly verdict: string;
  readonly outcome: Outcome;
  readonly netns: number;
  readonly ifindex: number;
  /** The number that the table of places has for it. */
  readonly place: number;
  /** Where in the kernel the packet was freed. */
  readonly location: bigint;
  readonly path: bigint;
  /** 0 unless the packet is followed. */
  readonly token: bigint;
  readonly hasAttachment: boolean;
  readonly lacksSteps: boolean;
  readonly hasEthernet: boolean;
  readonly bytes: Buffer;
  readonly summary: PacketSummary;
  /** Undefined unless it is known, and had other addresses. */
  readonly entered: PacketSummary | undefined;
}

/** What a packet's headers say. It has only those members that they have. */
export type PacketSummary = {
  /** `tcp`, `icmpv6`, `arp`, or a number. */
  readonly proto: string;
  readonly saddr?: string | undefined;
  readonly sport?: number | undefined;
  readonly daddr?: string | undefined;
  readonly dport?: number | undefined;
  readonly icmp_type?: number | undefined;
  readonly icmp_code?: number | undefined;
  readonly length: number;
};

/** The key under which an event is counted. */
export function countKey(event: Buffer): Buffer {
  return event.subarray(EVENT.programId[0], EVENT.programId[0] + COUNT_KEY_BYTES);
}

/** The event that has only what a count's key has. */
export function eventOfKey(key: Buffer): Buffer {
  return Buffer.concat([Buffer.alloc(EVENT.programId[0]), key], EVENT_BYTES);
}

export function decodeEvent(event: Buffer): ObservedEvent {
  const field = (name: EventField): number => event.readUIntLE(EVENT[name][0], EVENT[name][1]);
  const wide = (name: EventField): bigint => event.readBigUInt64LE(EVENT[name][0]);
  const result = event.readInt32LE(EVENT.verdict[0]);
  const [from, to] = [EVENT.saddr[0], EVENT.hasPorts[0]];
  const hasChanged =
    field("hasEntered") !== 0 &&
    event.compare(event, from + SUMMARY_BYTES, to + SUMMARY_BYTES, from, to) !== 0;
  return {
    source: SOURCES[field("source")] as ObservedEvent["source"],
    time: wide("time"),
    programId: field("programId"),
    result,
    verdict: verdictText(VERDICT_FAMILIES[field("family")] as VerdictFamily, result) ?? `${result}`,
    outcome: OUTCOMES[field("outcome")] as Outcome,
    netns: field("netns"),
    ifindex: field("ifindex"),
    place: field("place"),
    location: wide("location"),
    path: wide("path"),
    token: wide("token"),
    hasAttachment: field("hasAttachment") !== 0,
    lacksSteps: field("lacksSteps") !== 0,
    hasEthernet: field("hasEthernet") !== 0,
    bytes: event.subarray(EVENT_BYTES, EVENT_BYTES + field("captured")),
    summary: decodeSummary(event),
    entered: hasChanged ? definedMembers(decodeSummary(event.subarray(SUMMARY_BYTES))) : undefined,
  };
}

function decodeSummary(event: Buffer): PacketSummary {
  const field = (name: EventField): number => event.readUIntLE(EVENT[name][0], EVENT[name][1]);
  const address = (name: "saddr" | "daddr"): string | undefined => {
    if (!field("hasIp")) return undefined;
    const bytes = event.subarray(EVENT[name][0], EVENT[name][0] + ADDRESS_BYTES.ipv6);
    return field("etherType") === ETHER_TYPES.ipv4
      ? addressText("ipv4", bytes.subarray(-ADDRESS_BYTES.ipv4))
      : addressText("ipv6", bytes);
  };
  const port = (name: "sport" | "dport"): number | undefined =>
    field("hasPorts") ? field(name) : undefined;
  return {
    proto: protocolName(field("etherType"), field("hasIp") ? field("proto") : undefined),
    saddr: address("saddr"),
    sport: port("sport"),
    daddr: address("daddr"),
    dport: port("dport"),
    ...(field("hasIcmp") !== 0 && { icmp_type: field("icmpType"), icmp_code: field("icmpCode") }),
    length: field("length"),
  };
}

/** The attachment of a drop by nftables. */
export function decodeChain(names: Buffer): { table: string; chain: string } {
  return { table: readCString(names, 0, NAME_BYTES), chain: readCString(names, NAME_BYTES) };
}
