import { encodeRecords, encodeTypes } from "../../btf/builder";
import { deduplicate } from "../../btf/dedup";
import { StringTable } from "../../elf/string-table";
import { encodeElf } from "../../elf/writer";
import { EOPNOTSUPP } from "../../uapi/errno";
import { LinkerError, withinInput } from "./errors";
import { MergedExt } from "./ext";
import { type LinkInput, readLinkInput } from "./input";
import { MergedRelocations } from "./relocations";
import { MergedSections } from "./sections";
import { MergedSymbols } from "./symbols";
import { MergedTypes } from "./types";

export interface ObjectFile {
  /** What errors call it. */
  readonly name: string;
  readonly bytes: Uint8Array;
}

/**
 * Links BPF objects into one, without their DWARF. Externs that none defines are left for a later
 * link or the loader. Linking the result again gives the same bytes.
 * @throws LinkerError, which names the input that is malformed or conflicts with another.
 * @kernel none
 */
export function linkObjects(files: Iterable<ObjectFile>): Buffer {
  const sections = new MergedSections();
  const symbols = new MergedSymbols(sections);
  const relocations = new MergedRelocations(sections, symbols);
  const inputs: LinkInput[] = [];
  for (const { name, bytes } of files) {
    const input = readLinkInput(name, bytes);
    checkByteOrder(inputs[0] ?? input, input);
    inputs.push(input);
    withinInput(name, () => {
      sections.add(input);
      symbols.add(input);
      relocations.add(input);
    });
  }

  const types = new MergedTypes(sections, symbols);
  const ext = new MergedExt(sections);
  for (const input of inputs) withinInput(input.name, () => ext.add(input, types.add(input)));

  const littleEndian = inputs[0]?.elf.littleEndian ?? true;
  return encodeElf({
    littleEndian,
    sections: sections.all,
    symbols: symbols.all,
    relocations: relocations.bySection,
    metadata: encodeBtfSections(types, ext, littleEndian),
  });
}

function checkByteOrder(first: LinkInput, input: LinkInput): void {
  if (first.elf.littleEndian === input.elf.littleEndian) return;
  const message = `${first.name} and ${input.name} differ in byte order`;
  throw new LinkerError(input.name, message, EOPNOTSUPP);
}

function encodeBtfSections(
  merged: MergedTypes,
  ext: MergedExt,
  littleEndian: boolean,
): Map<string, Buffer> {
  const { types, newId } = deduplicate(merged.all());
  if (types.length === 0) return new Map();
  // The strings are in the order that libbpf's linker settles on when it is run on its own output.
  const strings = new StringTable();
  const end = types.findLastIndex(({ kind }) => kind !== "datasec") + 1;
  const words = encodeTypes(types.slice(0, end), strings);
  ext.addText(strings);
  const datasecWords = encodeTypes(types.slice(end), strings);
  const extBytes = ext.encode(strings, newId, littleEndian);
  const btfBytes = encodeRecords(words.concat(datasecWords), strings, littleEndian, "long");
  const sections = new Map([[".BTF", btfBytes]]);
  return extBytes ? sections.set(".BTF.ext", extBytes) : sections;
}
