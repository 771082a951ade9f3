import { roundUp, u32Bytes } from "../base/bytes";

const BLOCKS = { section: 0x0a0d0d0a, interface: 1, packet: 6 };
const OPTIONS = { comment: 1, interfaceName: 2, application: 4, timeResolution: 9 };
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const VERSION_1_0 = 1;
const UNKNOWN_LENGTH = [0xffffffff, 0xffffffff];
const LINK_TYPES = { ethernet: 1, ip: 101 };
const NANOSECONDS = Buffer.of(9);

export interface CommentedPacket {
  /** Packets with the same name and link type share an interface. */
  readonly interfaceName: string;
  /** What the bytes start with. */
  readonly linkType: keyof typeof LINK_TYPES;
  /** In nanoseconds since the epoch. */
  readonly time: bigint;
  readonly bytes: Uint8Array;
  /** On the wire. */
  readonly length: number;
  readonly comment: string;
}

/**
 * Writes a pcapng capture as packets come. It is a valid file after each of them.
 * @throws what the sink throws.
 * @kernel none
 */
export class PcapngWriter {
  private readonly interfaces = new Map<string, number>();

  constructor(private readonly sink: (bytes: Uint8Array) => void) {
    this.block(
      BLOCKS.section,
      [BYTE_ORDER_MAGIC, VERSION_1_0, ...UNKNOWN_LENGTH],
      [option(OPTIONS.application, Buffer.from("tsbpf"))],
    );
  }

  /** Gives an interface's number, and describes it the first time. Readers refuse a file that has none. */
  declare(name: string, linkType: CommentedPacket["linkType"]): number {
    const key = `${linkType} ${name}`;
    if (!this.interfaces.has(key)) {
      this.interfaces.set(key, this.interfaces.size);
      this.block(
        BLOCKS.interface,
        [LINK_TYPES[linkType], 0],
        [
          option(OPTIONS.interfaceName, Buffer.from(name)),
          option(OPTIONS.timeResolution, NANOSECONDS),
        ],
      );
    }
    return this.interfaces.get(key) as number;
  }

  add({ interfaceName, linkType, time, bytes, length, comment }: CommentedPacket): void {
    const fields = [
      this.declare(interfaceName, linkType),
      Number(time >> 32n),
      Number(time & 0xffffffffn),
      bytes.length,
      length,
    ];
    this.block(BLOCKS.packet, fields, [
      padded(bytes),
      option(OPTIONS.comment, Buffer.from(comment)),
    ]);
  }

  private block(type: number, fields: readonly number[], parts: readonly Uint8Array[]): void {
    const endOfOptions = u32Bytes(0);
    const body = Buffer.concat([...fields.map(u32Bytes), ...parts, endOfOptions]);
    const length = u32Bytes(body.length + 12);
    this.sink(Buffer.concat([u32Bytes(type), length, body, length]));
  }
}

function option(code: number, value: Uint8Array): Buffer {
  return Buffer.concat([u32Bytes(code | (value.length << 16)), padded(value)]);
}

function padded(bytes: Uint8Array): Buffer {
  return Buffer.concat([bytes], roundUp(bytes.length, 4));
}
