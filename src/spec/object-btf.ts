import { FormatError } from "../base/errors";
import { Btf } from "../btf/btf";
import { BtfBuilder } from "../btf/builder";
import { type DatasecType, LINKAGE_GLOBAL, LINKAGE_STATIC } from "../btf/types";
import { findSection } from "../elf/file";
import { STB_LOCAL, STT_FUNC } from "../uapi/elf";
import { defineExterns, KCONFIG, KSYMS } from "./externs";
import { isTextSection } from "./functions";
import { repairGccTypes } from "./old-gcc";
import { isHidden, type ObjectSource } from "./source";
import type { ExternSpec } from "./types";

/** Fills in what a compiler leaves to the loader. Type ids and string offsets stay as they are. */
export function completeBtf(source: ObjectSource, btf: Btf, externs: readonly ExternSpec[]): Btf {
  const builder = new BtfBuilder(btf);
  repairGccTypes(btf, builder);
  defineExterns(btf, builder, externs);
  for (const [id, section] of btf.ofKind("datasec")) {
    if (section.name === KCONFIG || section.name === KSYMS) continue;
    builder.replace(id, placeVariables(source, btf, builder, section));
  }

  const text = source.elf.sections.filter(({ name }) => isTextSection(name));
  for (const symbol of text.flatMap(({ index }) => source.symbolsIn(index))) {
    const id = symbol.type === STT_FUNC && isHidden(symbol) && btf.find(symbol.name, "func");
    if (id) builder.replace(id, { ...btf.expect(id, "func"), linkage: LINKAGE_STATIC });
  }
  return new Btf(builder.encode());
}

/** A compiler leaves the section's size and its global variables' offsets to the ELF tables. */
function placeVariables(
  source: ObjectSource,
  btf: Btf,
  builder: BtfBuilder,
  section: DatasecType,
): DatasecType {
  const elfSection = findSection(source.elf, section.name);
  const isLinked = section.size > 0;
  if (!elfSection && !isLinked) {
    throw new FormatError(
      `BTF describes a section ${section.name} that the object lacks; was it renamed or removed after compiling?`,
    );
  }
  const symbols = elfSection ? source.symbolsIn(elfSection.index) : [];
  const symbolsByName = new Map(symbols.map((symbol) => [symbol.name, symbol]));
  const entries = section.entries.map((entry) => {
    const variable = btf.expect(entry.type, "var");
    const symbol = symbolsByName.get(variable.name);
    if (!symbol && variable.linkage === LINKAGE_GLOBAL) {
      throw new FormatError(
        `the variable '${variable.name}' has no symbol in ${section.name}; was that renamed or stripped after compiling?`,
      );
    }
    if (symbol && symbol.binding !== STB_LOCAL && isHidden(symbol)) {
      builder.replace(entry.type, { ...variable, linkage: LINKAGE_STATIC });
    }
    return symbol && !isLinked ? { ...entry, offset: symbol.value } : entry;
  });
  entries.sort((a, b) => a.offset - b.offset);
  return { ...section, size: section.size || (elfSection?.size ?? 0), entries };
}
