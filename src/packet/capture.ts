import { asBuffer, roundUp } from "../base/bytes";
import { FormatError } from "../base/errors";
import { framing } from "./framing";

/** libpcap's own limit. */
export const LARGEST_PACKET = 256 * 1024;
const LARGEST_BLOCK = 16 * 1024 * 1024;
const LARGEST_UNPACKED = 1024 * 1024 * 1024;
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);

/** Fills the start of `into`, and gives the count of bytes: 0 at the end of the input. */
export type ReadSome = (into: Uint8Array) => number;

export interface CapturedPacket {
  /** From an Ethernet header on. A packet that was captured without one is given one. */
  readonly frame: Buffer;
  /** The capture holds only the start of the packet. */
  readonly truncated: boolean;
  /** How many bytes it lacks then. */
  readonly missing?: number | undefined;
  /** In nanoseconds since the epoch, if the capture tells. */
  readonly timestamp?: bigint | undefined;
}

export const PCAP_NANOSECONDS = 0xa1b23c4d;
const PCAP_MAGICS = [0xa1b2c3d4, PCAP_NANOSECONDS];
const PCAPNG_SECTION = 0x0a0d0d0a;
const PCAPNG_BYTE_ORDER = 0x1a2b3c4d;
const PCAPNG_INTERFACE = 1;
const PCAPNG_OLD_PACKET = 2;
const PCAPNG_SIMPLE_PACKET = 3;
const PCAPNG_PACKET = 6;
const OPTION_RESOLUTION = 9;
const OPTION_TIME_OFFSET = 14;
export const NANOSECONDS_PER_SECOND = 1_000_000_000n;

/**
 * The packets of a pcap or pcapng capture of either byte order, each as soon as it has arrived. One that
 * is packed with gzip is read whole first.
 * @throws FormatError if the capture is malformed, cut short or of an unknown link type.
 * @kernel none
 */
export function* readCapture(source: Uint8Array | ReadSome): Generator<CapturedPacket> {
  const given = new Input(typeof source === "function" ? source : readerOf(source));
  const input = given.peek(2).equals(GZIP_MAGIC) ? new Input(readerOf(unpacked(given))) : given;
  const magic = input.peek(4);
  if (magic.length === 4 && magic.readUInt32LE() === PCAPNG_SECTION) {
    yield* readPcapng(input);
  } else if (magic.length === 4 && input.adoptByteOrder(magic, PCAP_MAGICS)) {
    yield* readPcap(input);
  } else {
    throw new FormatError("not a pcap or pcapng capture");
  }
}

/** Node unpacks synchronously only all at once. */
function unpacked(input: Input): Buffer {
  const { gunzipSync }: typeof import("node:zlib") = require("node:zlib");
  const advice = `unpack it into a pipe instead, as with 'zcat FILE |'`;
  let length = CHUNK_BYTES;
  for (; input.peek(length).length === length; length *= 2)
    if (length > LARGEST_UNPACKED) throw new FormatError(`the capture is too large; ${advice}`);
  try {
    return gunzipSync(input.peek(length), { maxOutputLength: LARGEST_UNPACKED });
  } catch (cause) {
    const why =
      cause instanceof RangeError
        ? `it has over ${LARGEST_UNPACKED} bytes; ${advice}`
        : (cause as Error).message;
    throw new FormatError(`the capture cannot be unpacked: ${why}`, { cause });
  }
}

function readerOf(bytes: Uint8Array): ReadSome {
  let position = 0;
  return (into) => {
    const count = asBuffer(bytes).copy(into, 0, position);
    position += count;
    return count;
  };
}

function* readPcap(input: Input): Generator<CapturedPacket> {
  const start = input.take(24);
  // The upper half of this field describes checksums.
  const toFrame = framing(input.u32(start, 20) & 0xffff, input.bigEndian);
  const tick = input.u32(start, 0) === PCAP_NANOSECONDS ? 1n : 1000n;
  while (input.peek(1).length > 0) {
    const header = input.take(16);
    const captured = packetLength(input.u32(header, 8));
    const timestamp =
      BigInt(input.u32(header, 0)) * NANOSECONDS_PER_SECOND + BigInt(input.u32(header, 4)) * tick;
    yield {
      frame: toFrame(input.take(captured)),
      ...shortfall(captured, input.u32(header, 12)),
      timestamp,
    };
  }
}

function shortfall(captured: number, original: number): { truncated: boolean; missing: number } {
  return { truncated: captured < original, missing: Math.max(original - captured, 0) };
}

/** Turns an interface's ticks into nanoseconds since the epoch, as the options of its block say. */
function clockOf(input: Input, body: Buffer): (ticks: bigint) => bigint {
  let ticksPerSecond = 1_000_000n;
  let seconds = 0n;
  for (let at = 8; at + 4 <= body.length; at += 4 + roundUp(input.u16(body, at + 2), 4)) {
    const code = input.u16(body, at);
    const value = body.subarray(at + 4, at + 4 + input.u16(body, at + 2));
    const [exponent] = value;
    if (code === OPTION_RESOLUTION && exponent !== undefined)
      ticksPerSecond = (exponent & 0x80 ? 2n : 10n) ** BigInt(exponent & 0x7f);
    if (code === OPTION_TIME_OFFSET && value.length === 8) seconds = input.i64(value);
  }
  return (ticks) =>
    (ticks * NANOSECONDS_PER_SECOND) / ticksPerSecond + seconds * NANOSECONDS_PER_SECOND;
}

function* readPcapng(input: Input): Generator<CapturedPacket> {
  let interfaces: { linkType: number; snapLength: number; clock(ticks: bigint): bigint }[] = [];
  const packet = (
    id: number,
    rest: Buffer,
    captured: number,
    original: number,
    ticks?: bigint,
  ): CapturedPacket => {
    const source = interfaces[id];
    if (!source) throw new FormatError(`a packet is from interface ${id}, which is not described`);
    if (packetLength(captured) > rest.length) throw new FormatError("a packet overruns its block");
    const frame = framing(source.linkType, input.bigEndian)(rest.subarray(0, captured));
    return {
      frame,
      ...shortfall(captured, original),
      timestamp: ticks === undefined ? ticks : source.clock(ticks),
    };
  };
  while (input.peek(1).length > 0) {
    const { type, body } = takeBlock(input);
    if (type === PCAPNG_SECTION) {
      interfaces = [];
    } else if (type === PCAPNG_INTERFACE) {
      interfaces.push({
        linkType: input.u16(body, 0),
        snapLength: input.u32(body, 4),
        clock: clockOf(input, body),
      });
    } else if (type === PCAPNG_PACKET || type === PCAPNG_OLD_PACKET) {
      const id = type === PCAPNG_PACKET ? input.u32(body, 0) : input.u16(body, 0);
      const ticks = (BigInt(input.u32(body, 4)) << 32n) | BigInt(input.u32(body, 8));
      yield packet(id, body.subarray(20), input.u32(body, 12), input.u32(body, 16), ticks);
    } else if (type === PCAPNG_SIMPLE_PACKET) {
      const original = input.u32(body, 0);
      const captured = Math.min(original, interfaces[0]?.snapLength || original);
      yield packet(0, body.subarray(4), captured, original);
    }
  }
}

function takeBlock(input: Input): { type: number; body: Buffer } {
  const start = input.peek(12);
  if (start.length < 12) throw cutShort();
  const type = input.u32(start, 0);
  if (type === PCAPNG_SECTION && !input.adoptByteOrder(start.subarray(8), [PCAPNG_BYTE_ORDER])) {
    throw new FormatError("a section of the capture has no byte-order mark");
  }
  const length = input.u32(start, 4);
  if (length < start.length || length % 4 !== 0 || length > LARGEST_BLOCK) {
    throw new FormatError(`a block has the length ${length}; the limit is ${LARGEST_BLOCK} bytes`);
  }
  return { type, body: input.take(length).subarray(8, -4) };
}

function packetLength(length: number): number {
  if (length <= LARGEST_PACKET) return length;
  throw new FormatError(`a packet of ${length} bytes is over the limit of ${LARGEST_PACKET}`);
}

function cutShort(): Error {
  return new FormatError("the capture is cut short");
}

const CHUNK_BYTES = 64 * 1024;

/** Buffered input with a byte order. What it has handed out is never overwritten. */
class Input {
  private pending = Buffer.alloc(0);
  bigEndian = false;

  constructor(private readonly read: ReadSome) {}

  /** The next bytes, which are fewer than `count` only at the end. */
  peek(count: number): Buffer {
    if (this.pending.length < count) {
      const chunk = Buffer.allocUnsafe(Math.max(count, CHUNK_BYTES));
      let filled = this.pending.copy(chunk);
      for (let got = 1; got > 0 && filled < count; filled += got) {
        got = this.read(chunk.subarray(filled));
      }
      this.pending = chunk.subarray(0, filled);
    }
    return this.pending.subarray(0, count);
  }

  take(count: number): Buffer {
    const bytes = this.peek(count);
    if (bytes.length < count) throw cutShort();
    this.pending = this.pending.subarray(count);
    return bytes;
  }

  /** Takes the byte order in which `mark` is one of `magics`, if there is one. */
  adoptByteOrder(mark: Buffer, magics: readonly number[]): boolean {
    this.bigEndian = magics.includes(mark.readUInt32BE());
    return magics.includes(this.u32(mark, 0));
  }

  u16(bytes: Buffer, offset: number): number {
    return this.unsigned(bytes, offset, 2);
  }

  u32(bytes: Buffer, offset: number): number {
    return this.unsigned(bytes, offset, 4);
  }

  i64(bytes: Buffer): bigint {
    return this.bigEndian ? bytes.readBigInt64BE() : bytes.readBigInt64LE();
  }

  private unsigned(bytes: Buffer, offset: number, size: number): number {
    if (offset + size > bytes.length) throw new FormatError("a block is too short for its kind");
    return this.bigEndian ? bytes.readUIntBE(offset, size) : bytes.readUIntLE(offset, size);
  }
}
