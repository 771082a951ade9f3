import { ADDRESS_BYTES, addressText } from "../../text/address";
import { ETHER_TYPES, protocolName } from "../protocols";
import {
  OUTCOMES,
  type Outcome,
  VERDICT_FAMILIES,
  type VerdictFamily,
  verdictText,
} from "../verdicts";
import { EVENT, EVENT_BYTES, type EventField } from "./layout";

export interface ObservedVerdict {
  readonly programId: number;
  /** Such as `XDP_DROP`, or the number if that has no name. */
  readonly verdict: string;
  readonly outcome: Outcome;
}

/** What an observer reports of one run. */
export interface ObservedRun extends ObservedVerdict {
  /** Of CLOCK_MONOTONIC, in nanoseconds. */
  readonly time: bigint;
  readonly netns: number;
  readonly ifindex: number;
  /** The number that the table of places has for it. */
  readonly place: number;
  readonly hasEthernet: boolean;
  readonly bytes: Buffer;
  readonly summary: PacketSummary;
}

/** What a packet's headers say. It has only those members that they have. */
export type PacketSummary = {
  /** `tcp`, `icmpv6`, `arp`, or a number. */
  readonly proto: string;
  readonly saddr?: string | undefined;
  readonly sport?: number | undefined;
  readonly daddr?: string | undefined;
  readonly dport?: number | undefined;
  readonly length: number;
};

/** The key of a count is this part of an event. */
export function decodeVerdict(key: Buffer): ObservedVerdict {
  const at = (name: EventField): number => EVENT[name][0] - EVENT.programId[0];
  const family = VERDICT_FAMILIES[key.readUInt8(at("family"))] as VerdictFamily;
  const result = key.readInt32LE(at("verdict"));
  return {
    programId: key.readUInt32LE(),
    verdict: verdictText(family, result) ?? `${result}`,
    outcome: OUTCOMES[key.readUInt8(at("outcome"))] as Outcome,
  };
}

export function decodeRun(event: Buffer): ObservedRun {
  const field = (name: Exclude<EventField, "time">): number =>
    event.readUIntLE(EVENT[name][0], EVENT[name][1]);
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
    time: event.readBigUInt64LE(EVENT.time[0]),
    ...decodeVerdict(event.subarray(EVENT.programId[0])),
    netns: field("netns"),
    ifindex: field("ifindex"),
    place: field("place"),
    hasEthernet: field("hasEthernet") !== 0,
    bytes: event.subarray(EVENT_BYTES, EVENT_BYTES + field("captured")),
    summary: {
      proto: protocolName(field("etherType"), field("hasIp") ? field("proto") : undefined),
      saddr: address("saddr"),
      sport: port("sport"),
      daddr: address("daddr"),
      dport: port("dport"),
      length: field("length"),
    },
  };
}
