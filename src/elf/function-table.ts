import { lastUpTo } from "../base/records";
import { SHT_DYNSYM, SHT_SYMTAB, STT_FUNC } from "../uapi/elf";
import type { ElfFile } from "./file";
import { type ElfSymbol, readSymbols } from "./symbols";

/** Finds the function at an offset in an executable or a library, by its symbols or those of its debug file. */
export function functionTable(
  elf: ElfFile,
  debug?: ElfFile,
): (offset: number) => string | undefined {
  const symbolsOf = (file: ElfFile): ElfSymbol[] =>
    file.sections.flatMap((it) =>
      it.type === SHT_SYMTAB || it.type === SHT_DYNSYM ? readSymbols(file, it) : [],
    );
  const functions = [elf, debug ?? []]
    .flat()
    .flatMap(symbolsOf)
    .flatMap(({ type, value, size, name }) => {
      // A debug file has the addresses of the code, and not its place in the file.
      const segment = elf.segments.find(
        (it) => it.executable && value >= it.address && value < it.address + it.memorySize,
      );
      if (!segment || type !== STT_FUNC || size === 0) return [];
      const start = value - segment.address + segment.offset;
      return { start, end: start + size, name };
    })
    // Of several names for one function, the last is found: the shortest, `read` and not `__libc_read`.
    .sort((a, b) => a.start - b.start || b.name.length - a.name.length);
  return (offset) => {
    const found = lastUpTo(functions, ({ start }) => start <= offset);
    return found && offset < found.end ? found.name : undefined;
  };
}
