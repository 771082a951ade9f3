import { createHash } from "node:crypto";
import { u32Bytes } from "../../base/bytes";
import { FormatError, within } from "../../base/errors";
import { MAX_DATA_SECTION_BYTES } from "../../base/limits";
import { Btf } from "../../btf/btf";
import { extractValueTypes } from "../../btf/extract";
import { decodeStruct, encodeStruct, type Struct, type StructInput } from "../../sys/struct";
import { EntryBatch } from "../bulk/entry-batch";
import { entryShapes } from "../contents";
import { type EntryLayout, entryLayout } from "../layout";
import type { MapTypes } from "../types";

// The format of `map save`, which docs/reference/maps.md describes.

const MAGIC = Buffer.from("TSBPFMAP");
const VERSION = 2;
const MAX_TYPES_BYTES = 16 * 1024 * 1024;
/** What the kernel can be built for. */
const MAX_CPUS = 8192;
const DIGEST_BYTES = 32;
/** A block is at most this long, unless it holds a single entry. */
const BLOCK_BYTES = 1024 * 1024;
/** What the kernel allows an array's value, and its key. */
const MAX_ENTRY_BYTES = MAX_DATA_SECTION_BYTES + 4;

const HEADER = {
  size: 48,
  fields: {
    magic: ["bytes", 0, 8],
    version: ["u32", 8, 4],
    type: ["u32", 12, 4],
    key_size: ["u32", 16, 4],
    value_size: ["u32", 20, 4],
    max_entries: ["u32", 24, 4],
    cpus: ["u32", 28, 4],
    name: ["text", 32, 16],
  },
} as const;

/** From version 2 on, this follows the header, and is followed by the BTF. */
const TYPES = {
  size: 12,
  fields: { key: ["u32", 0, 4], value: ["u32", 4, 4], length: ["u32", 8, 4] },
} as const;

/** What a saved file says of its map. `cpus` is 0 unless the map is per-CPU. */
export type MapFileHeader = Omit<Struct<typeof HEADER>, "magic" | "version">;

/** Reads into the start of a buffer, and gives the count of bytes: 0 at the end. */
export type ByteSource = (into: Uint8Array) => number;

export function layoutOf({ key_size, value_size, cpus }: MapFileHeader): EntryLayout {
  return entryLayout(key_size, value_size, cpus || undefined);
}

function entriesABlock({ keySize, valueLength }: EntryLayout): number {
  return Math.max(1, Math.floor(BLOCK_BYTES / (keySize + valueLength)));
}

export class MapFileWriter {
  private readonly hash = createHash("sha256");

  /** `sink` must be done with the bytes when it returns. */
  constructor(
    private readonly sink: (bytes: Uint8Array) => void,
    header: MapFileHeader,
    types: MapTypes | undefined,
  ) {
    const fields: StructInput<typeof HEADER> = { magic: MAGIC, version: VERSION, ...header };
    const { bytes, ids } = types
      ? extractValueTypes(types.btf, [types.key ?? 0, types.value])
      : { bytes: Buffer.alloc(0), ids: [] };
    if (bytes.length > MAX_TYPES_BYTES)
      throw new FormatError(
        `the map's types are larger than the limit of ${MAX_TYPES_BYTES} bytes`,
      );
    this.put(encodeStruct(HEADER, fields));
    this.put(encodeStruct(TYPES, { key: ids[0], value: ids[1], length: bytes.length }));
    this.put(bytes);
  }

  add(batch: EntryBatch): void {
    const most = entriesABlock(batch.layout);
    for (let start = 0; start < batch.count; start += most) {
      const end = Math.min(batch.count, start + most);
      this.put(u32Bytes(end - start));
      this.put(batch.keys(start, end));
      this.put(batch.values(start, end));
    }
  }

  finish(): void {
    this.put(u32Bytes(0));
    this.sink(this.hash.digest());
  }

  private put(bytes: Uint8Array): void {
    this.hash.update(bytes);
    this.sink(bytes);
  }
}

export class MapFileReader {
  readonly header: MapFileHeader;
  readonly types: MapTypes | undefined;
  private readonly hash = createHash("sha256");

  constructor(private readonly source: ByteSource) {
    const bytes = Buffer.alloc(HEADER.size);
    const length = this.fill(bytes);
    const { magic, version, ...header } = decodeStruct(HEADER, bytes);
    if (!magic.equals(MAGIC)) throw new FormatError("this is not a file of 'map save'");
    if (length < bytes.length) throw cutShort();
    if (version < 1 || version > VERSION) {
      throw new FormatError(
        `the file has format version ${version}; this tsbpf reads 1 to ${VERSION}`,
      );
    }
    if (header.cpus > MAX_CPUS) throw damaged("no machine has its number of CPUs");
    const { keySize, valueLength } = layoutOf(header);
    if (keySize === 0 || valueLength === 0 || keySize + valueLength > MAX_ENTRY_BYTES) {
      throw damaged("no map has its key and value sizes");
    }
    this.hash.update(bytes);
    this.header = header;
    this.types = version >= 2 ? this.readTypes() : undefined;
  }

  /** Lends each block. The checksum comes last, so nothing is known to be intact until this ends. */
  *batches(): Generator<EntryBatch> {
    const layout = layoutOf(this.header);
    const batch = new EntryBatch(layout, entriesABlock(layout));
    const count = Buffer.alloc(4);
    for (;;) {
      batch.count = this.take(count).readUInt32LE();
      if (batch.count === 0) break;
      if (batch.count > batch.capacity) throw damaged("a block is too long");
      this.take(batch.keys());
      this.take(batch.values());
      yield batch;
    }
    const ending = Buffer.alloc(DIGEST_BYTES + 1);
    const length = this.fill(ending);
    if (length < DIGEST_BYTES) throw cutShort();
    if (!this.hash.digest().equals(ending.subarray(0, DIGEST_BYTES))) {
      throw damaged("its checksum does not match");
    }
    if (length > DIGEST_BYTES) throw damaged("there is more after its checksum");
  }

  private readTypes(): MapTypes | undefined {
    const { key, value, length } = decodeStruct(TYPES, this.take(Buffer.alloc(TYPES.size)));
    if (length > MAX_TYPES_BYTES) throw damaged("its types are too long");
    if (length === 0) return undefined;
    const bytes = this.take(Buffer.alloc(length));
    return within("the file is damaged", () => {
      const types = { btf: new Btf(bytes), key: key || undefined, value };
      entryShapes(layoutOf(this.header), types);
      return types;
    });
  }

  private take(into: Buffer): Buffer {
    if (this.fill(into) < into.length) throw cutShort();
    this.hash.update(into);
    return into;
  }

  private fill(into: Buffer): number {
    let filled = 0;
    for (let count = 1; count > 0 && filled < into.length; filled += count) {
      count = this.source(into.subarray(filled));
    }
    return filled;
  }
}

function cutShort(): FormatError {
  return new FormatError("the file is truncated: it ends before its checksum");
}

function damaged(how: string): FormatError {
  return new FormatError(`the file is damaged: ${how}`);
}
