import { roundUp } from "../base/bytes";
import { FormatError, NumberedFormatError, within } from "../base/errors";
import type { Btf } from "../btf/btf";
import type { BtfBuilder } from "../btf/builder";
import { isEnum, LINKAGE_GLOBAL, type SectionEntry, type TypeId } from "../btf/types";
import type { ElfSymbol } from "../elf/symbols";
import { BTF_INT_BOOL, BTF_INT_SIGNED } from "../uapi/btf";
import { SHN_UNDEF, STB_LOCAL, STB_WEAK } from "../uapi/elf";
import { ENOENT } from "../uapi/errno";
import { missingBtf, type ObjectSource } from "./source";
import type { ExternSpec, KconfigExtern, KernelSymbolExtern } from "./types";

export const KCONFIG = ".kconfig";
export const KSYMS = ".ksyms";
const INT_SIZE = 4;

/** The externs that the object uses, with the kconfig values laid out as libbpf lays them. */
export function readExterns(source: ObjectSource, btf: Btf | undefined): ExternSpec[] {
  const undefinedSymbols = source
    .symbolsIn(SHN_UNDEF)
    .filter((it) => it.name && it.binding !== STB_LOCAL);
  const kconfig = declarationsIn(btf, KCONFIG);
  const ksyms = declarationsIn(btf, KSYMS);
  const values: (KconfigExtern & { alignment: number })[] = [];
  const symbols: KernelSymbolExtern[] = [];
  for (const symbol of undefinedSymbols) {
    within(`extern '${symbol.name}'`, () => {
      if (!btf) throw missingBtf("it");
      const id = kconfig.get(symbol.name) ?? ksyms.get(symbol.name);
      if (id === undefined) {
        throw new NumberedFormatError(
          "nothing defines it, and it is marked neither __ksym nor __kconfig; include the header of a helper, or link its definition in with 'gen object'",
          ENOENT,
        );
      }
      if (kconfig.has(symbol.name)) values.push(kconfigValue(btf, id, symbol));
      else symbols.push(kernelSymbol(btf, id, symbol));
    });
  }

  const byName = (a: ExternSpec, b: ExternSpec): number => (a.name < b.name ? -1 : 1);
  values.sort((a, b) => b.alignment - a.alignment || a.size - b.size || byName(a, b));
  let end = 0;
  const placed = values.map(({ alignment, ...value }) => {
    const offset = roundUp(end, alignment);
    end = offset + value.size;
    return { ...value, offset };
  });
  return [...placed, ...symbols.sort(byName)];
}

export function kconfigSize(externs: readonly ExternSpec[]): number {
  const last = externs.findLast((extern) => extern.kind === "kconfig");
  return last ? last.offset + last.size : 0;
}

function declarationsIn(btf: Btf | undefined, section: string): Map<string, TypeId> {
  const id = btf?.find(section, "datasec");
  if (!btf || id === undefined) return new Map();
  return new Map(btf.expect(id, "datasec").entries.map(({ type }) => [btf.type(type).name, type]));
}

function kernelSymbol(btf: Btf, id: TypeId, { name, binding }: ElfSymbol): KernelSymbolExtern {
  const declaration = btf.expect(id, "var", "func");
  const kind = declaration.kind === "var" ? "variable" : "function";
  return { kind, name, weak: binding === STB_WEAK, type: btf.resolveId(declaration.type) };
}

function kconfigValue(
  btf: Btf,
  id: TypeId,
  symbol: ElfSymbol,
): KconfigExtern & { alignment: number } {
  const typeId = btf.expect(id, "var").type;
  const type = btf.resolve(typeId);
  const shape = kconfigShape(btf, typeId);
  if (!shape) {
    throw new FormatError("a kconfig value is a bool, tristate, integer or array of char");
  }
  return {
    kind: "kconfig",
    name: symbol.name,
    weak: symbol.binding === STB_WEAK,
    shape,
    signed: type.kind === "int" && (type.encoding & BTF_INT_SIGNED) !== 0,
    offset: 0,
    size: btf.sizeOf(typeId),
    alignment: btf.alignmentOf(typeId),
  };
}

function kconfigShape(btf: Btf, id: TypeId): KconfigExtern["shape"] | undefined {
  const type = btf.resolve(id);
  if (isEnum(type))
    return type.name === "libbpf_tristate" && type.size === 4 ? "tristate" : undefined;
  if (type.kind === "array") {
    const element = btf.resolve(type.type);
    return type.length > 0 && element.kind === "int" && element.size === 1 ? "string" : undefined;
  }
  if (type.kind !== "int" || ![1, 2, 4, 8].includes(type.size)) return undefined;
  if (type.size > 1) return "integer";
  return type.encoding & BTF_INT_BOOL ? "bool" : "char";
}

/** The kernel refuses BTF that declares externs, so each becomes a definition that stands in. */
export function defineExterns(btf: Btf, builder: BtfBuilder, externs: readonly ExternSpec[]): void {
  const kconfigId = btf.find(KCONFIG, "datasec");
  if (kconfigId !== undefined) {
    const section = btf.expect(kconfigId, "datasec");
    const places = new Map(externs.flatMap((it) => (it.kind === "kconfig" ? [[it.name, it]] : [])));
    const entries = section.entries.flatMap(({ type }) => {
      const variable = btf.expect(type, "var");
      builder.replace(type, { ...variable, linkage: LINKAGE_GLOBAL });
      const place = places.get(variable.name);
      return place ? { type, offset: place.offset, size: place.size } : [];
    });
    entries.sort((a, b) => a.offset - b.offset);
    builder.replace(kconfigId, { ...section, size: kconfigSize(externs) || 1, entries });
  }
  const ksymsId = btf.find(KSYMS, "datasec");
  if (ksymsId !== undefined) defineKernelSymbols(btf, builder, ksymsId);
}

function defineKernelSymbols(btf: Btf, builder: BtfBuilder, sectionId: TypeId): void {
  const section = btf.expect(sectionId, "datasec");
  const [intId] = [...btf.ofKind("int")].find(([, { bits }]) => bits === 32) ?? [
    builder.add({ kind: "int", name: "int", size: INT_SIZE, encoding: 0, bitOffset: 0, bits: 32 }),
  ];
  const name = "dummy_ksym";
  let standIn: TypeId | undefined;

  const entries = section.entries.map(({ type }, index): SectionEntry => {
    const place = { offset: index * INT_SIZE, size: INT_SIZE };
    const declaration = btf.expect(type, "var", "func");
    if (declaration.kind === "var") {
      builder.replace(type, { ...declaration, type: intId, linkage: LINKAGE_GLOBAL });
      return { type, ...place };
    }
    // A section cannot list a function, and a defined function must name its parameters.
    const prototype = btf.expect(declaration.type, "func_proto");
    const params = prototype.params.map((it) => (it.type && !it.name ? { ...it, name } : it));
    builder.replace(declaration.type, { ...prototype, params });
    builder.replace(type, { ...declaration, linkage: LINKAGE_GLOBAL });
    standIn ??= builder.add({ kind: "var", name, type: intId, linkage: LINKAGE_GLOBAL });
    return { type: standIn, ...place };
  });
  builder.replace(sectionId, { ...section, size: entries.length * INT_SIZE, entries });
}
