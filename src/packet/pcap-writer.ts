import {
  type CapturedPacket,
  LARGEST_PACKET,
  NANOSECONDS_PER_SECOND,
  PCAP_NANOSECONDS,
} from "./capture";

const VERSION_2_4 = 2 | (4 << 16);
const ETHERNET = 1;

/** In this machine's byte order, which the magic number tells a reader. */
function words(...values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer);
}

export function pcapHeader(): Buffer {
  return words(PCAP_NANOSECONDS, VERSION_2_4, 0, 0, LARGEST_PACKET, ETHERNET);
}

export function pcapRecord({ frame, missing = 0, timestamp = 0n }: CapturedPacket): Buffer {
  const kept = frame.subarray(0, LARGEST_PACKET);
  const time = timestamp < 0n ? 0n : timestamp;
  const [seconds, nanoseconds] = [time / NANOSECONDS_PER_SECOND, time % NANOSECONDS_PER_SECOND];
  return Buffer.concat([
    words(Number(seconds), Number(nanoseconds), kept.length, frame.length + missing),
    kept,
  ]);
}

/**
 * Ethernet frames as a pcap capture, with times in nanoseconds.
 * @throws Nothing.
 * @kernel none
 */
export function encodePcap(packets: Iterable<CapturedPacket>): Buffer {
  return Buffer.concat([pcapHeader(), ...Array.from(packets, pcapRecord)]);
}
