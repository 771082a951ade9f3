import { ifPossible } from "../../base/errors";
import { lastUpTo } from "../../base/records";
import { readSome } from "../../file/input";
import type { KernelAddresses } from "../../insn/xlated";
import { Fd } from "../../sys/fd";
import type { Host } from "../host";

const PATH = "/proc/kallsyms";
const ADDRESS_DIGITS = 16;
const NAME_COLUMN = ADDRESS_DIGITS + 3;
const PIECE_BYTES = 256 * 1024;

export interface KernelSymbol {
  readonly name: string;
  /** The module that holds it: `bpf` for a program's code, and undefined for the kernel's own. */
  readonly module: string | undefined;
}

/**
 * /proc/kallsyms, searched as text: its 100,000 and more lines are never split up. The kernel is
 * slow to print them, so they are read only as far as a question needs.
 */
export class KernelSymbols {
  private readonly pieces: string[] = [];
  private readonly unread: Iterator<string>;
  private moduleLines: Map<string, string> | undefined;
  private sorted: string[] | undefined;
  private core: [bigint, bigint] | undefined;

  /** `text` is the whole file, or pieces of it that end with lines. */
  constructor(text: string | Iterable<string>) {
    this.unread = (typeof text === "string" ? [text] : text)[Symbol.iterator]();
  }

  /** The symbol that starts exactly at `address`; of several, the first. Hidden ones have none. */
  symbolAt(address: bigint): KernelSymbol | undefined {
    if (address === 0n) return undefined;
    const digits = address.toString(16).padStart(ADDRESS_DIGITS, "0");
    const line = this.findInCore(digits) ?? this.findInModules(digits);
    if (line === undefined) return undefined;
    const [name = "", module] = line.slice(NAME_COLUMN).split("\t");
    return { name, module: module?.slice(1, -1) };
  }

  /** The distinct addresses of the symbols with this name whose type letter is among `types`. */
  addressesOf(name: string, types?: string): bigint[] {
    return [...new Set(this.search(name, types))];
  }

  /** The addresses of every function that has one of these names, in one pass. None if they are hidden. */
  functionAddresses(names: ReadonlySet<string>): bigint[] {
    const found = new Set<bigint>();
    for (const text of this.allPieces()) {
      for (const [, digits, name = ""] of text.matchAll(/^(\w+) [tTwW] (\S+)/gm)) {
        if (names.has(name)) found.add(BigInt(`0x${digits}`));
      }
    }
    found.delete(0n);
    return [...found];
  }

  firstAddressOf(name: string): bigint | undefined {
    const [address] = this.search(name);
    return address;
  }

  /** Whether an address is in the kernel's own code, and not in a module or a program. */
  isInCore(address: bigint): boolean {
    const [start, end] = this.coreRange();
    return start <= address && address < end;
  }

  /** Both are 0 if addresses are hidden. */
  coreRange(): readonly [start: bigint, end: bigint] {
    this.core ??= [this.firstAddressOf("_stext") ?? 0n, this.firstAddressOf("_etext") ?? 0n];
    return this.core;
  }

  /** The name of the last symbol at or before an address. */
  functionAround(address: bigint): string | undefined {
    const digits = address.toString(16).padStart(ADDRESS_DIGITS, "0");
    const line = this.isInCore(address)
      ? this.findInCore(digits, true)
      : lastUpTo(this.sortedModuleLines(), (it) => digitsAt(it, 0) <= digits);
    return line && !/^0+ /.test(line) ? line.slice(NAME_COLUMN).split("\t")[0] : undefined;
  }

  private sortedModuleLines(): string[] {
    this.findInModules("");
    this.sorted ??= [...(this.moduleLines?.values() ?? [])]
      .filter((it) => / [tT] /.test(it))
      .sort();
    return this.sorted;
  }

  private *search(name: string, types?: string): Generator<bigint> {
    for (const text of this.allPieces()) {
      for (let at = text.indexOf(` ${name}`); at >= 0; at = text.indexOf(` ${name}`, at + 1)) {
        const line = at + 1 - NAME_COLUMN;
        const rest = text.slice(at + 1 + name.length, at + 7 + name.length);
        // Link-time optimisation adds ".llvm.HASH" to the names of static symbols.
        if (!/^(\s|\.llvm\.)/.test(rest) || (line !== 0 && text[line - 1] !== "\n")) continue;
        if (!types || types.includes(text.charAt(at - 1)))
          yield BigInt(`0x${digitsAt(text, line)}`);
      }
    }
  }

  /** The kernel's own symbols come first, sorted by address. Those of modules follow, unsorted. */
  private findInCore(digits: string, orBefore = false): string | undefined {
    let before: string | undefined;
    for (const text of this.allPieces()) {
      const last = lineStart(text, text.length - 1);
      const hasModules = text.includes("\t", last);
      if (!hasModules && digitsAt(text, last) < digits) {
        before = lineAt(text, last);
        continue;
      }
      let low = 0;
      for (let high = hasModules ? lineStart(text, text.indexOf("\t")) : last; low < high; ) {
        const line = lineStart(text, (low + high) >>> 1);
        if (digitsAt(text, line) < digits) low = line + lineAt(text, line).length + 1;
        else high = line;
      }
      if (digitsAt(text, low) === digits) return lineAt(text, low);
      if (!orBefore) return undefined;
      return low > 0 ? lineAt(text, lineStart(text, low - 1)) : before;
    }
    return undefined;
  }

  private findInModules(digits: string): string | undefined {
    if (!this.moduleLines) {
      this.moduleLines = new Map();
      for (const text of this.allPieces()) {
        const tab = text.indexOf("\t");
        for (const line of tab < 0 ? [] : text.slice(lineStart(text, tab)).split("\n")) {
          const key = digitsAt(line, 0);
          if (!this.moduleLines.has(key)) this.moduleLines.set(key, line);
        }
      }
    }
    return this.moduleLines.get(digits);
  }

  private *allPieces(): Generator<string> {
    for (let index = 0; ; index++) {
      if (index === this.pieces.length) {
        const next = this.unread.next();
        if (next.done) return;
        this.pieces.push(next.value);
      }
      yield this.pieces[index] as string;
    }
  }
}

function digitsAt(text: string, line: number): string {
  return text.slice(line, line + ADDRESS_DIGITS);
}

function lineStart(text: string, position: number): number {
  return text.lastIndexOf("\n", position - 1) + 1;
}

function lineAt(text: string, start: number): string {
  const end = text.indexOf("\n", start);
  return text.slice(start, end < 0 ? undefined : end);
}

function* readPieces(file: Fd): Generator<string> {
  const buffer = Buffer.allocUnsafeSlow(PIECE_BYTES);
  for (let filled = 0, count = 1; count > 0; ) {
    count = readSome(file.number, buffer.subarray(filled), PATH);
    filled += count;
    if (count > 0 && filled < buffer.length) continue;
    const end = count > 0 ? buffer.lastIndexOf("\n") + 1 : filled;
    if (end > 0) yield buffer.toString("latin1", 0, end);
    filled = buffer.copy(buffer, 0, end, filled);
  }
}

export function kernelSymbols(host: Host): KernelSymbols {
  return new KernelSymbols(readPieces(host.resources.add(Fd.open(PATH))));
}

/** For naming addresses, which is never essential: without /proc/kallsyms, there are no names. */
export function kernelSymbolsIfAny(host: Host): KernelSymbols {
  return ifPossible(() => host.get(kernelSymbols)) ?? new KernelSymbols([]);
}

/** Names the targets of calls. Nothing is read before the first question. */
export function kernelAddresses(host: Host): KernelAddresses {
  return {
    callBase: () => host.get(callBase),
    nameAt: (address) => host.get(kernelSymbolsIfAny).symbolAt(address)?.name,
  };
}

function callBase(host: Host): bigint {
  return host.get(kernelSymbolsIfAny).firstAddressOf("__bpf_call_base") ?? 0n;
}
