import { FormatError } from "../base/errors";

const END_SIGNATURE = Buffer.from("PK\x05\x06", "latin1");
const END_BYTES = 22;
const ENTRY_BYTES = 46;
const LOCAL_HEADER_BYTES = 30;
const STORED = 0;

/** Where a member lies in a zip archive. Android maps libraries straight from an APK this way. */
export function storedMember(archive: Buffer, name: string): { start: number; end: number } {
  const part = (at: number, length: number): Buffer => {
    if (at < 0 || at + length > archive.length) throw new FormatError("not a whole zip archive");
    return archive.subarray(at, at + length);
  };
  const directory = part(archive.lastIndexOf(END_SIGNATURE), END_BYTES);
  let at = directory.readUInt32LE(16);
  for (let left = directory.readUInt16LE(10); left > 0; left--) {
    const entry = part(at, ENTRY_BYTES);
    const nameLength = entry.readUInt16LE(28);
    if (part(at + ENTRY_BYTES, nameLength).toString() === name) {
      if (entry.readUInt16LE(10) !== STORED) throw new FormatError(`${name} is compressed`);
      const headerAt = entry.readUInt32LE(42);
      const header = part(headerAt, LOCAL_HEADER_BYTES);
      const start = headerAt + header.length + header.readUInt16LE(26) + header.readUInt16LE(28);
      return { start, end: start + entry.readUInt32LE(20) };
    }
    at += ENTRY_BYTES + nameLength + entry.readUInt16LE(30) + entry.readUInt16LE(32);
  }
  throw new FormatError(`the archive has no member ${name}`);
}
