// Gives a captured packet an Ethernet header in place of the one that its link type has.

import { roundUp } from "../base/bytes";
import { FormatError } from "../base/errors";

type Framing = (packet: Buffer, isBigEndian: boolean) => Buffer;

const ETHER_TYPE_IPV4 = Buffer.of(0x08, 0x00);
const ETHER_TYPE_IPV6 = Buffer.of(0x86, 0xdd);
const [NFULA_PACKET_HDR, NFULA_PAYLOAD] = [1, 9];

const ethernet = (etherType: Buffer, payload: Buffer): Buffer =>
  Buffer.concat([Buffer.alloc(12), etherType, payload]);
const fromIp = (packet: Buffer): Buffer =>
  ethernet((packet[0] ?? 0) >> 4 === 6 ? ETHER_TYPE_IPV6 : ETHER_TYPE_IPV4, packet);
/** Each system has its own number for IPv6 in these four bytes, so the packet tells. */
const fromLoopback = (packet: Buffer): Buffer => fromIp(packet.subarray(4));

/** Four bytes, and then attributes in the byte order of the file. */
function fromNflog(packet: Buffer, isBigEndian: boolean): Buffer {
  const word = (at: number): number =>
    isBigEndian ? packet.readUInt16BE(at) : packet.readUInt16LE(at);
  const attributes = new Map<number, Buffer>();
  for (let at = 4; at + 4 <= packet.length && word(at) >= 4; at += roundUp(word(at), 4))
    attributes.set(word(at + 2), packet.subarray(at + 4, at + word(at)));
  const payload = attributes.get(NFULA_PAYLOAD) ?? Buffer.alloc(0);
  const etherType = attributes.get(NFULA_PACKET_HDR)?.subarray(0, 2);
  return etherType?.length === 2 && etherType.some(Boolean)
    ? ethernet(etherType, payload)
    : fromIp(payload);
}

const FRAMINGS: Readonly<Record<number, Framing>> = {
  1: (packet) => packet,
  // Bare IP, under the numbers of Linux and of OpenBSD, and under the three that files should have.
  12: fromIp,
  14: fromIp,
  101: fromIp,
  228: fromIp,
  229: fromIp,
  0: fromLoopback,
  108: fromLoopback,
  // Linux's `any` device.
  113: (packet) => ethernet(packet.subarray(14, 16), packet.subarray(16)),
  276: (packet) => ethernet(packet.subarray(0, 2), packet.subarray(20)),
  239: fromNflog,
};

export function framing(linkType: number, isBigEndian: boolean): (packet: Buffer) => Buffer {
  const toFrame = FRAMINGS[linkType];
  if (toFrame) return (packet) => toFrame(packet, isBigEndian);
  throw new FormatError(
    `link type ${linkType} is not Ethernet, raw IP, loopback, NFLOG or Linux cooked capture`,
  );
}
