import { FormatError } from "../base/errors";
import { findSection, isElf, parseElf } from "../elf/file";
import { Btf } from "./btf";
import { isRawBtf } from "./header";
import { rebase } from "./rebase";

export class NoBtfSectionError extends FormatError {}

/** Reads the BTF of a file that is either raw BTF or ELF with a .BTF section. */
export function parseBtfFile(bytes: Buffer, base?: Btf): Btf {
  if (isRawBtf(bytes)) return new Btf(bytes, base);
  if (!isElf(bytes)) {
    throw new FormatError(bytes.length === 0 ? "the file is empty" : "neither BTF nor an ELF file");
  }
  const elf = parseElf(bytes);
  const section = findSection(elf, ".BTF");
  if (!section) throw new NoBtfSectionError("the ELF file has no .BTF section");
  // A module built outside the kernel tree carries a reduced base of its own.
  const ownBase = findSection(elf, ".BTF.base");
  if (!ownBase) return new Btf(section.data, base);
  const btf = new Btf(section.data, new Btf(ownBase.data));
  return base ? rebase(btf, base) : btf;
}
