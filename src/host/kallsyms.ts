import { readInputFile } from "./files";

const ADDRESS_DIGITS = 16;
const NAME_COLUMN = ADDRESS_DIGITS + 3;

/** /proc/kallsyms, searched as text: its 100,000 and more lines are never split up. */
export class KernelSymbols {
  constructor(private readonly text: string) {}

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
}

export function kernelSymbols(): KernelSymbols {
  return new KernelSymbols(readInputFile("/proc/kallsyms").toString("latin1"));
}
