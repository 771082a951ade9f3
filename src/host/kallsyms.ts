import { ifPossible } from "../errors";
import type { KernelAddresses } from "../insn/xlated";
import { readInputFile } from "./files";
import type { Host } from "./host";

const ADDRESS_DIGITS = 16;
const NAME_COLUMN = ADDRESS_DIGITS + 3;

export interface KernelSymbol {
  readonly name: string;
  /** The module that holds it: `bpf` for a program's code, and undefined for the kernel's own. */
  readonly module: string | undefined;
}

/** /proc/kallsyms, searched as text: its 100,000 and more lines are never split up. */
export class KernelSymbols {
  private knownCoreEnd: number | undefined;
  private moduleLines: Map<string, number> | undefined;

  constructor(private readonly text: string) {}

  /** The symbol that starts exactly at `address`; of several, the first. Hidden ones have none. */
  symbolAt(address: bigint): KernelSymbol | undefined {
    if (address === 0n) return undefined;
    const digits = address.toString(16).padStart(ADDRESS_DIGITS, "0");
    const line = this.findInCore(digits) ?? this.findInModules(digits);
    if (line === undefined) return undefined;
    const [name = "", module] = this.text.slice(line + NAME_COLUMN, this.lineEnd(line)).split("\t");
    return { name, module: module?.slice(1, -1) };
  }

  /** The distinct addresses of the symbols with this name whose type letter is among `types`. */
  addressesOf(name: string, types?: string): bigint[] {
    const { text } = this;
    const found = new Set<bigint>();
    for (let at = text.indexOf(` ${name}`); at >= 0; at = text.indexOf(` ${name}`, at + 1)) {
      const line = at + 1 - NAME_COLUMN;
      const rest = text.slice(at + 1 + name.length, at + 7 + name.length);
      // Link-time optimisation adds ".llvm.HASH" to the names of static symbols.
      if (!/^(\s|\.llvm\.)/.test(rest) || (line !== 0 && text[line - 1] !== "\n")) continue;
      if (types && !types.includes(text.charAt(at - 1))) continue;
      found.add(BigInt(`0x${text.slice(line, line + ADDRESS_DIGITS)}`));
    }
    return [...found];
  }

  /** The kernel's own symbols come first, sorted by address. Those of modules follow, unsorted. */
  private get coreEnd(): number {
    if (this.knownCoreEnd === undefined) {
      const tab = this.text.indexOf("\t");
      this.knownCoreEnd = tab < 0 ? this.text.length : this.text.lastIndexOf("\n", tab) + 1;
    }
    return this.knownCoreEnd;
  }

  private findInCore(digits: string): number | undefined {
    let low = 0;
    for (let high = this.coreEnd; low < high; ) {
      const line = this.text.lastIndexOf("\n", ((low + high) >>> 1) - 1) + 1;
      if (this.digitsAt(line) < digits) low = this.lineEnd(line) + 1;
      else high = line;
    }
    return this.digitsAt(low) === digits ? low : undefined;
  }

  private findInModules(digits: string): number | undefined {
    if (!this.moduleLines) {
      this.moduleLines = new Map();
      for (let line = this.coreEnd; line < this.text.length; line = this.lineEnd(line) + 1) {
        const key = this.digitsAt(line);
        if (!this.moduleLines.has(key)) this.moduleLines.set(key, line);
      }
    }
    return this.moduleLines.get(digits);
  }

  private digitsAt(line: number): string {
    return this.text.slice(line, line + ADDRESS_DIGITS);
  }

  private lineEnd(line: number): number {
    const end = this.text.indexOf("\n", line);
    return end < 0 ? this.text.length : end;
  }
}

export function kernelSymbols(): KernelSymbols {
  return new KernelSymbols(readInputFile("/proc/kallsyms").toString("latin1"));
}

/** For naming addresses, which is never essential: without /proc/kallsyms, there are no names. */
export function kernelSymbolsIfAny(host: Host): KernelSymbols {
  return ifPossible(() => host.get(kernelSymbols)) ?? new KernelSymbols("");
}

/** Names the targets of calls. /proc/kallsyms is slow, so it is read at the first question. */
export function kernelAddresses(host: Host): KernelAddresses {
  return {
    callBase: () => host.get(callBase),
    nameAt: (address) => host.get(kernelSymbolsIfAny).symbolAt(address)?.name,
  };
}

function callBase(host: Host): bigint {
  return host.get(kernelSymbolsIfAny).addressesOf("__bpf_call_base")[0] ?? 0n;
}
