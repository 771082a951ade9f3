import { lastUpTo } from "../base/records";
import { SHT_DYNSYM, SHT_SYMTAB } from "../uapi/elf";
import type { ElfFile } from "./file";
import { codeOffset } from "./functions";
import { readSymbols } from "./symbols";

/** Finds the function at an offset in an executable or a library, by its symbols. */
export function functionTable(elf: ElfFile): (offset: number) => string | undefined {
  const tables = elf.sections.filter(({ type }) => type === SHT_SYMTAB || type === SHT_DYNSYM);
  const functions = tables
    .flatMap((table) => readSymbols(elf, table))
    .flatMap((symbol) => {
      const start = codeOffset(elf, symbol);
      return start === undefined || symbol.size === 0
        ? []
        : { start, end: start + symbol.size, name: symbol.name };
    })
    // Of several names for one function, the last is found: the shortest, `read` and not `__libc_read`.
    .sort((a, b) => a.start - b.start || b.name.length - a.name.length);
  return (offset) => {
    const found = lastUpTo(functions, ({ start }) => start <= offset);
    return found && offset < found.end ? found.name : undefined;
  };
}
