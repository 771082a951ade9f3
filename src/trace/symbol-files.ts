// The files that name a process's functions. None stays open, since that would keep its file system mounted.

import { constants, fstatSync, readSync, statSync } from "node:fs";
import { basename, dirname } from "node:path";
import { readCString } from "../base/bytes";
import { unlessRefused } from "../base/errors";
import { type ElfFile, findSection, isElf, parseElf } from "../elf/file";
import { functionTable } from "../elf/function-table";
import { readTextIfPossible, readToEnd } from "../file/input";
import { type CodeMapping, isSameFile } from "../host/process/mappings";
import { Fd } from "../sys/fd";
import { fileCall } from "../sys/syscall";

/** Finds the function at an offset in a file, or at an address. */
export type FunctionTable = (place: number) => string | undefined;

const MAX_FILE_BYTES = 2 ** 32 - 1;
const MAX_PERF_MAP_BYTES = 256 * 1024 * 1024;
const HEAD_BYTES = 64 * 1024;
const SECTION_HEADER_BYTES = 64;
const NOTE_HEADER_BYTES = 16;
const NEEDED = /^\.(symtab|dynsym|strtab|dynstr|gnu_debuglink|note\.gnu\.build-id)$/;

/** Reads a mapped file's symbols at once, and sorts them when they are first wanted. */
export function readFunctionTable(
  { link, path }: CodeMapping,
  pid: number,
): FunctionTable | undefined {
  const elf = readSymbolSections(link);
  if (!elf) return undefined;
  const debug = findSection(elf, ".symtab") ? undefined : debugFileOf(elf, path, pid);
  let table: FunctionTable | undefined;
  return (offset) => {
    table ??= unlessRefused(() => functionTable(elf, debug)) ?? (() => undefined);
    return table(offset);
  };
}

/** By its build id or its debug link, in the process's file system or in this one. */
function debugFileOf(elf: ElfFile, path: string, pid: number): ElfFile | undefined {
  const idOf = (it: ElfFile) =>
    findSection(it, ".note.gnu.build-id")?.data.toString("hex", NOTE_HEADER_BYTES);
  const [id, named] = [idOf(elf), findSection(elf, ".gnu_debuglink")];
  const [directory, name] = [dirname(path), named && basename(readCString(named.data))];
  const places = [
    ...(id ? [`/usr/lib/debug/.build-id/${id.slice(0, 2)}/${id.slice(2)}.debug`] : []),
    ...(name
      ? [directory, `${directory}/.debug`, `/usr/lib/debug${directory}`].map(
          (it) => `${it}/${name}`,
        )
      : []),
  ];
  const textOf = (it: ElfFile): string => {
    const { address, size } = findSection(it, ".text") ?? {};
    return `${address} ${size}`;
  };
  for (const place of places.flatMap((it) => [`/proc/${pid}/root${it}`, it])) {
    const debug = readSymbolSections(place);
    // The symbols of another build would give wrong names.
    if (
      debug &&
      idOf(debug) === id &&
      textOf(debug) === textOf(elf) &&
      findSection(debug, ".symtab")
    )
      return debug;
  }
  return undefined;
}

/** Undefined for what is no regular file, and for one that `read` cannot make sense of. */
function withFile<T>(path: string, most: number, read: (fd: Fd, size: number) => T): T | undefined {
  return unlessRefused(() => {
    // The process chooses what is at these paths, and opening a FIFO or a device could hang or act.
    if (!fileCall(path, () => statSync(path)).isFile()) return undefined;
    using fd = Fd.open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const { size } = fileCall(path, () => fstatSync(fd.number));
    return size <= most ? read(fd, size) : undefined;
  });
}

/** The other sections read as zeros, which take no memory. */
function readSymbolSections(path: string): ElfFile | undefined {
  return withFile(path, MAX_FILE_BYTES, (fd, size) => {
    const bytes = Buffer.alloc(size);
    const fill = (start: number, length: number): Buffer => {
      const part = bytes.subarray(start, start + length);
      fileCall(path, () => readSync(fd.number, part, 0, part.length, Math.min(start, size)));
      return part;
    };
    const head = fill(0, HEAD_BYTES);
    if (!isElf(head) || head.length < SECTION_HEADER_BYTES) return undefined;
    if (head[4] !== 2) return parseElf(fill(0, size));
    const table = fill(
      Number(head.readBigUInt64LE(40)),
      head.readUInt16LE(60) * SECTION_HEADER_BYTES,
    );
    const names = table.subarray(head.readUInt16LE(62) * SECTION_HEADER_BYTES);
    if (names.length >= SECTION_HEADER_BYTES)
      fill(Number(names.readBigUInt64LE(24)), Number(names.readBigUInt64LE(32)));
    const elf = parseElf(bytes);
    for (const { name, offset, data } of elf.sections)
      if (NEEDED.test(name)) fill(offset, data.length);
    return elf;
  });
}

/** What a JIT compiler has written to `/tmp/perf-PID.map`. */
export class PerfMap {
  private readonly path: string;
  private bytes: Buffer = Buffer.alloc(0);
  private table: FunctionTable | undefined;

  constructor(pid: number) {
    const [, own = pid] =
      /^NSpid:.*\s(\d+)$/m.exec(readTextIfPossible(`/proc/${pid}/status`) ?? "") ?? [];
    const [root, path] = [`/proc/${pid}/root`, `/tmp/perf-${own}.map`];
    // The file outlasts the process, and may be written as that ends.
    this.path = isSameFile(`${root}/tmp`, "/tmp") ? path : root + path;
  }

  refresh(): void {
    const { path } = this;
    const bytes = withFile(path, MAX_PERF_MAP_BYTES, (fd, size) =>
      size === this.bytes.length ? undefined : readToEnd(fd.number, path),
    );
    if (bytes) [this.bytes, this.table] = [bytes, undefined];
  }

  name(address: number): string | undefined {
    this.table ??= parsePerfMap(this.bytes.toString());
    return this.table(address);
  }
}

/** Lines of a start, a size and a name. Code that was compiled later has replaced what lay in its place. */
export function parsePerfMap(text: string): FunctionTable {
  const lines = text.matchAll(/^(?:0x)?([\da-f]{1,16}) (?:0x)?([\da-f]{1,8}) ([^\r\n]+)\r?\n/gim);
  const all = Array.from(lines, ([, from = "", size = "", name = ""]) => {
    const start = Number.parseInt(from, 16);
    return { start, end: start + Number.parseInt(size, 16), name };
  });
  const found = new Map<number, string | undefined>();
  return (address) => {
    if (!found.has(address))
      found.set(address, all.findLast(({ start, end }) => start <= address && address < end)?.name);
    return found.get(address);
  };
}
