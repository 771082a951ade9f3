import { basename } from "node:path";
import { ifPossible, TsbpfError } from "../base/errors";
import { lastUpTo } from "../base/records";
import { isElf, parseElf } from "../elf/file";
import { functionTable } from "../elf/function-table";
import { readTextIfPossible, readToEnd } from "../file/input";
import { Fd } from "../sys/fd";
import { Resources } from "../sys/resources";

const KERNEL_START = 2n ** 63n;
const EXECUTABLE_MAPPING = /^(\w+)-(\w+) ..x. (\w+) (\S+ \d+) +(\S.*)$/gm;

interface Region {
  readonly start: bigint;
  readonly end: bigint;
  readonly offset: bigint;
  readonly path: string;
  /** Its device and inode. */
  readonly file: string;
}

export function isKernelAddress(address: bigint): boolean {
  return address >= KERNEL_START;
}

/** Names the functions at addresses, from /proc/kallsyms and from the symbols of mapped files. */
export class Symbolizer implements Disposable {
  private readonly resources = new Resources();
  /** The latest first. */
  private readonly regions = new Map<number, Region[]>();
  private readonly files = new Map<string, Fd | undefined>();
  private readonly tables = new Map<string, (offset: number) => string | undefined>();
  private kernel: string[] | undefined;

  /** Takes down what a process has mapped, and holds the files, so that its stacks can be named once it has ended. */
  remember(pid: number): void {
    const known = this.regions.get(pid) ?? [];
    for (const [, start, end, offset, file = "", path = ""] of (
      readTextIfPossible(`/proc/${pid}/maps`) ?? ""
    ).matchAll(EXECUTABLE_MAPPING)) {
      const region = {
        start: BigInt(`0x${start}`),
        end: BigInt(`0x${end}`),
        offset: BigInt(`0x${offset}`),
        path,
        file,
      };
      if (known.some((it) => it.start === region.start && it.file === file)) continue;
      known.unshift(region);
      if (!path.startsWith("/") || this.files.get(file)) continue;
      // This reaches a file in a container, and one that has been deleted.
      const mapped = `/proc/${pid}/map_files/${region.start.toString(16)}-${region.end.toString(16)}`;
      this.files.set(file, this.resources.add(ifPossible(() => Fd.open(mapped))));
    }
    this.regions.set(pid, known);
  }

  /** Where no symbol is found, the file and the offset in it, or else the address. */
  name(address: bigint, pid: number | undefined): string {
    const number = `0x${address.toString(16)}`;
    if (isKernelAddress(address)) return this.kernelName(address) ?? number;
    const region = this.regions
      .get(pid ?? 0)
      ?.find(({ start, end }) => start <= address && address < end);
    if (!region) return number;
    const offset = Number(address - region.start + region.offset);
    return this.tableOf(region)(offset) ?? `${basename(region.path)}+0x${offset.toString(16)}`;
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private kernelName(address: bigint): string | undefined {
    // Addresses have one width, so the lines sort as they do. Hidden ones are zero.
    this.kernel ??= (
      readTextIfPossible("/proc/kallsyms")?.match(/^[89a-f]\w{15} [tTwW] \S+/gm) ?? []
    ).sort();
    const digits = address.toString(16);
    return lastUpTo(this.kernel, (line) => line.slice(0, digits.length) <= digits)?.split(" ")[2];
  }

  private tableOf({ file, path }: Region): (offset: number) => string | undefined {
    const table =
      this.tables.get(file) ?? readTable(this.files.get(file), path) ?? (() => undefined);
    this.tables.set(file, table);
    return table;
  }
}

function readTable(
  fd: Fd | undefined,
  path: string,
): ((offset: number) => string | undefined) | undefined {
  try {
    return fd && functionTable(parseElf(readToEnd(fd.number, path, { hasMagic: isElf })));
  } catch (error) {
    // Any file can be mapped, and its frames then keep their offsets.
    if (error instanceof TsbpfError) return undefined;
    throw error;
  }
}
