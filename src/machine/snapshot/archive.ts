// A snapshot's container: a plain tar archive that starts with its version and ends with its checksums.

import type { Hash } from "node:crypto";
import { readSync } from "node:fs";
import { Header } from "tar/header";
import { FormatError } from "../../base/errors";
import { MAX_SNAPSHOT_MEMBER_BYTES, MAX_SNAPSHOT_MEMBERS } from "../../base/limits";
import { fileCall } from "../../sys/syscall";

const BLOCK = 512;
const PIECE_BYTES = 1024 * 1024;
const VERSION = 2;
const [VERSION_MEMBER, SUMS_MEMBER] = ["VERSION", "SHA256SUMS"];
const GZIP_MAGIC = 0x8b1f;

/** Reads up to `length` bytes at a position. */
export type ReadAt = (position: number, length: number) => Buffer;

/** Loading node:crypto takes longer than many commands do. */
export function sha256(): Hash {
  return (require("node:crypto") as typeof import("node:crypto")).createHash("sha256");
}

export function fileReader(fd: number, name: string): ReadAt {
  return (position, length) => {
    const bytes = Buffer.allocUnsafe(length);
    let filled = 0;
    for (let count = 1; count > 0 && filled < length; filled += count) {
      count = fileCall(`read ${name}`, () =>
        readSync(fd, bytes, filled, length - filled, position + filled),
      );
    }
    return bytes.subarray(0, filled);
  };
}

export function* piecesOf(read: ReadAt, start: number, size: number): Generator<Buffer> {
  for (let at = 0; at < size; at += PIECE_BYTES)
    yield read(start + at, Math.min(PIECE_BYTES, size - at));
}

export class ArchiveWriter {
  private readonly time = new Date();
  private sums = "";

  constructor(private readonly write: (bytes: Uint8Array) => void) {
    this.add(VERSION_MEMBER, Buffer.from(`tsbpf snapshot ${VERSION}\n`));
  }

  add(name: string, bytes: Uint8Array): void {
    if (bytes.length > MAX_SNAPSHOT_MEMBER_BYTES) throw tooLarge(name);
    this.addPieces(name, bytes.length, [bytes]);
  }

  addPieces(path: string, size: number, pieces: Iterable<Uint8Array>): void {
    const header = Buffer.alloc(BLOCK);
    new Header({ path, size, mode: 0o600, uid: 0, gid: 0, mtime: this.time, type: "File" }).encode(
      header,
    );
    this.write(header);
    const hash = sha256();
    for (const piece of pieces) {
      hash.update(piece);
      this.write(piece);
    }
    this.write(Buffer.alloc(padding(size)));
    this.sums += `${hash.digest("hex")}  ${path}\n`;
  }

  finish(): void {
    this.add(SUMS_MEMBER, Buffer.from(this.sums));
    this.write(Buffer.alloc(2 * BLOCK));
  }
}

/** Finds the members at once, and checks each when it is read. Nothing is ever unpacked to a file. */
export class ArchiveReader {
  readonly version: number;
  private readonly members = new Map<string, { start: number; size: number }>();
  private readonly sums = new Map<string, string>();

  constructor(
    private readonly read: ReadAt,
    length: number,
  ) {
    this.version = this.readVersion();
    for (let at = 0, count = 0; ; count++) {
      const header = at + BLOCK <= length ? this.headerAt(at) : "short";
      if (header === "short") throw new FormatError("the snapshot is cut short");
      if (header?.nullBlock) break;
      if (!header?.cksumValid || header.size === undefined)
        throw damaged(`its header at byte ${at} is wrong`);
      if (count >= MAX_SNAPSHOT_MEMBERS) {
        throw new FormatError(
          `the snapshot has more members than the limit of ${MAX_SNAPSHOT_MEMBERS}`,
        );
      }
      const { path = "", size } = header;
      this.members.set(path, { start: at + BLOCK, size });
      at += BLOCK + size + padding(size);
    }
    for (const line of this.unchecked(SUMS_MEMBER).toString("latin1").split("\n")) {
      const [, sum, name] = /^([\da-f]{64}) {2}(.+)$/.exec(line) ?? [];
      if (sum && name) this.sums.set(name, sum);
      else if (line) throw damaged(`${SUMS_MEMBER} has a wrong line`);
    }
    for (const name of this.sums.keys()) this.locate(name);
    for (const name of this.members.keys()) {
      if (name !== SUMS_MEMBER && !this.sums.has(name)) throw damaged(`${name} has no checksum`);
    }
  }

  has(name: string): boolean {
    return this.members.has(name);
  }

  bytes(name: string): Buffer {
    const bytes = this.unchecked(name);
    this.check(name, [bytes]);
    return bytes;
  }

  /** For a member of any size. Each call of the result starts a reading from the beginning. */
  stream(name: string): () => (into: Uint8Array) => number {
    const { start, size } = this.locate(name);
    this.check(name, piecesOf(this.read, start, size));
    return () => {
      let done = 0;
      return (into) => {
        const count = this.read(start + done, Math.min(into.length, size - done)).copy(into);
        done += count;
        return count;
      };
    };
  }

  private readVersion(): number {
    const head = this.read(0, 2 * BLOCK);
    if (head.length >= 2 && head.readUInt16LE() === GZIP_MAGIC) {
      throw new FormatError("the file is compressed; unpack it with gunzip first");
    }
    const version = /^tsbpf snapshot (\d{1,9})\n/.exec(head.toString("latin1", BLOCK))?.[1];
    if (version === undefined) throw new FormatError("the file is not a snapshot of tsbpf");
    if (Number(version) >= 1 && Number(version) <= VERSION) return Number(version);
    throw new FormatError(
      `the snapshot has version ${version}, and this tsbpf reads versions 1 to ${VERSION}`,
    );
  }

  /** Undefined if its numbers cannot be read. */
  private headerAt(position: number): Header | undefined {
    const block = this.read(position, BLOCK);
    try {
      return new Header(block);
    } catch {
      return undefined;
    }
  }

  private locate(name: string): { start: number; size: number } {
    const member = this.members.get(name);
    if (!member) throw damaged(`it has no ${name}`);
    return member;
  }

  private unchecked(name: string): Buffer {
    const { start, size } = this.locate(name);
    if (size > MAX_SNAPSHOT_MEMBER_BYTES) throw tooLarge(name);
    return this.read(start, size);
  }

  private check(name: string, pieces: Iterable<Buffer>): void {
    const hash = sha256();
    for (const piece of pieces) hash.update(piece);
    if (hash.digest("hex") !== this.sums.get(name))
      throw damaged(`${name} does not match its checksum`);
  }
}

export function damaged(how: string): FormatError {
  return new FormatError(`the snapshot is damaged: ${how}`);
}

function tooLarge(name: string): FormatError {
  return new FormatError(
    `the snapshot's ${name} is larger than the limit of ${MAX_SNAPSHOT_MEMBER_BYTES} bytes`,
  );
}

function padding(size: number): number {
  return (BLOCK - (size % BLOCK)) % BLOCK;
}
