import type { ElfFile } from "../../elf/file";
import { codeOffset, symbolTables } from "../../elf/functions";
import { readSymbols } from "../../elf/symbols";
import { demangle, isMangled } from "../../host/process/demangle";
import { SHT_DYNSYM, SHT_SYMTAB } from "../../uapi/elf";

/** The functions of C++ or Rust that people write so, by their offsets. None if a symbol has that very name. */
export function spelledFunctions(elf: ElfFile, name: string): Map<number, string> {
  const [word = name] = name.split(/[(<](?!.*::)/)[0]?.match(/\w+$/) ?? [];
  const symbols = symbolTables(elf, [SHT_SYMTAB, SHT_DYNSYM]).flatMap((it) => readSymbols(elf, it));
  if (symbols.some((it) => it.name === name)) return new Map();
  const needle = /operator/.test(name) ? "" : word;
  const found = symbols
    // A compiler moves a function's rare paths into a part of its own.
    .filter((it) => isMangled(it.name) && it.name.includes(needle) && !/\.cold/.test(it.name))
    .flatMap((it) => {
      const [offset, demangled] = [codeOffset(elf, it), demangle(it.name.split("@")[0] as string)];
      return offset !== undefined && isSpelled(demangled, name)
        ? { offset, demangled, symbol: it.name }
        : [];
    });
  const isUnique = (text: string): boolean =>
    found.every(
      (it) =>
        it.demangled !== text ||
        it.offset === found.find((first) => first.demangled === text)?.offset,
    );
  return new Map(
    found.map(({ offset, demangled, symbol }) => [
      offset,
      isUnique(demangled) ? demangled : symbol,
    ]),
  );
}

/** Whether a demangled name is `wanted`: whole, or without its parameters, template arguments and return type. */
function isSpelled(demangled: string, wanted: string): boolean {
  const squeezed = (name: string): string => name.replace(/\s+/g, "");
  const withoutParameters = demangled
    .replace(/(?<!operator)\((?!anonymous).*$/, "")
    .replace(/\[abi:\w+\]/g, "");
  let plain = withoutParameters;
  for (let before = ""; before !== plain; )
    [before, plain] = [plain, plain.replace(/(?<=\w)(::)?<[^<>]*>/g, "")];
  const forms = [demangled, withoutParameters, plain, plain.split(" ").at(-1) ?? ""];
  return forms.some((it) => squeezed(it) === squeezed(wanted));
}
