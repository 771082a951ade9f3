// The tree of .debug_info in DWARF 2 to 5, with the attributes that describe types.

import { FormatError, within } from "../../base/errors";
import type { ElfFile } from "../file";
import { DwarfCursor } from "./cursor";
import { debugSection } from "./sections";

const ATTRIBUTES = {
  3: "name",
  11: "byteSize",
  12: "bitOffset",
  13: "bitSize",
  21: "discriminant",
  22: "discriminantValue",
  28: "constant",
  47: "upperBound",
  49: "origin",
  55: "count",
  56: "location",
  60: "isDeclaration",
  62: "encoding",
  71: "specification",
  73: "type",
  101: "endianity",
  107: "dataBitOffset",
  114: "stringsBase",
} as const;

type Attribute = (typeof ATTRIBUTES)[keyof typeof ATTRIBUTES];

export type DwarfEntry = {
  /** DW_TAG_* */
  readonly tag: number;
  readonly children: DwarfEntry[];
  name?: string;
} & { [A in Exclude<Attribute, "name">]?: bigint };

interface Abbreviation {
  readonly tag: number;
  readonly hasChildren: boolean;
  readonly attributes: readonly { name: Attribute | undefined; form: number; constant: bigint }[];
}

interface Unit {
  readonly start: number;
  readonly version: number;
  readonly addressSize: number;
  /** 8 in the 64-bit format. */
  readonly offsetSize: number;
  stringsBase: number;
}

const MAX_ATTRIBUTES_READ = 20_000_000;
const DWARF64 = 0xffffffff;
const IMPLICIT_CONSTANT = 0x21;
const PLUS_UCONST = 0x23;
/** By DW_UT_*, the units whose header also has a signature, and those with a type's offset after that. */
const [SIGNED_UNITS, TYPE_UNITS] = [
  [2, 4, 5, 6],
  [2, 6],
];

/** By DW_FORM_*, the sizes of plain numbers, of references within the unit, and of indexes of strings. */
const NUMBERS: Readonly<Record<number, number>> = {
  5: 2,
  6: 4,
  7: 8,
  11: 1,
  12: 1,
  30: 16,
  41: 1,
  42: 2,
  43: 3,
  44: 4,
};
const REFERENCES: Readonly<Record<number, number>> = { 17: 1, 18: 2, 19: 4, 20: 8 };
const STRING_INDEXES: Readonly<Record<number, number>> = { 37: 1, 38: 2, 39: 3, 40: 4 };
/** Of what lies in another file or a type unit. */
const FOREIGN: Readonly<Record<number, number>> = { 28: 4, 32: 8, 36: 8 };
const FOREIGN_OFFSETS = [29, 7968, 7969];
/** The size of a block's length. */
const BLOCKS: Readonly<Record<number, number>> = { 10: 1, 3: 2, 4: 4 };

/** Every entry, by the offset with which a `type` refers to it. Empty if the file has no DWARF. */
export function readDwarfEntries(elf: ElfFile): Map<number, DwarfEntry> {
  if (!elf.is64Bit || !elf.littleEndian) return new Map();
  return within("its DWARF", () => new EntryReader(elf).read());
}

class EntryReader {
  private readonly entries = new Map<number, DwarfEntry>();
  private readonly info: DwarfCursor;
  private readonly sections = new Map<string, Buffer>();
  private readonly tables = new Map<number, Map<number, Abbreviation>>();
  private work = 0;

  constructor(private readonly elf: ElfFile) {
    this.info = this.cursor(".debug_info", 0);
  }

  read(): Map<number, DwarfEntry> {
    while (this.info.at < this.info.bytes.length) this.unit();
    return this.entries;
  }

  private unit(): void {
    const { info } = this;
    const start = info.at;
    const short = info.number(4);
    const offsetSize = short === DWARF64 ? 8 : 4;
    const end = (short === DWARF64 ? info.number(8) : short) + info.at;
    const version = info.number(2);
    if (version < 2 || version > 5) throw new FormatError(`version ${version} is not supported`);
    const [kind, early] = version === 5 ? [info.number(1), info.number(1)] : [0, 0];
    const abbreviations = this.abbreviations(info.number(offsetSize));
    const unit: Unit = {
      start,
      version,
      addressSize: version === 5 ? early : info.number(1),
      offsetSize,
      stringsBase: 2 * offsetSize,
    };
    info.skip((SIGNED_UNITS.includes(kind) ? 8 : 0) + (TYPE_UNITS.includes(kind) ? offsetSize : 0));
    const parents: DwarfEntry[] = [];
    while (info.at < end) {
      const offset = info.at;
      const code = info.count();
      if (code === 0) {
        parents.pop();
        continue;
      }
      const abbreviation = abbreviations.get(code);
      if (!abbreviation) throw new FormatError(`the abbreviation ${code} is missing`);
      const entry = this.entry(abbreviation, unit);
      this.entries.set(offset, entry);
      parents.at(-1)?.children.push(entry);
      if (abbreviation.hasChildren) parents.push(entry);
    }
  }

  private entry({ tag, attributes }: Abbreviation, unit: Unit): DwarfEntry {
    this.spend(attributes.length + 1);
    const entry: DwarfEntry = { tag, children: [] };
    for (const { name, form, constant } of attributes) {
      const value = form === IMPLICIT_CONSTANT ? constant : this.value(form, unit);
      if (name === "name" && typeof value === "function") entry.name = value();
      else if (name && name !== "name" && typeof value === "bigint") entry[name] = value;
    }
    if (entry.stringsBase !== undefined) unit.stringsBase = Number(entry.stringsBase);
    return entry;
  }

  /** A string is given as a function, since most are not wanted. */
  private value(form: number, unit: Unit): bigint | (() => string) | undefined {
    const { info } = this;
    const { offsetSize } = unit;
    const stringAt = (section: string, offset: number) => () => this.cursor(section, offset).text();
    const indexed = (index: number) => () =>
      stringAt(
        ".debug_str",
        this.cursor(".debug_str_offsets", unit.stringsBase + offsetSize * index).number(offsetSize),
      )();
    if (NUMBERS[form]) return info.fixed(NUMBERS[form]);
    if (REFERENCES[form]) return BigInt(unit.start) + info.fixed(REFERENCES[form]);
    if (STRING_INDEXES[form]) return indexed(info.number(STRING_INDEXES[form]));
    if (BLOCKS[form]) return plainOffset(info.block(info.number(BLOCKS[form])));
    if (FOREIGN[form]) return BigInt(-info.block(FOREIGN[form]).length);
    if (FOREIGN_OFFSETS.includes(form)) return BigInt(-info.block(offsetSize).length);
    switch (form) {
      case 0x17: // sec_offset
        return info.fixed(offsetSize);
      case 0x01: // addr
        return info.fixed(unit.addressSize);
      case 0x08: {
        // string
        const text = info.text();
        return () => text;
      }
      case 0x09: // block
      case 0x18: // exprloc
        return plainOffset(info.block(info.count()));
      case 0x0d: // sdata
        return info.variable(true);
      case 0x0e: // strp
        return stringAt(".debug_str", info.number(offsetSize));
      case 0x1f: // line_strp
        return stringAt(".debug_line_str", info.number(offsetSize));
      case 0x1a: // strx
        return indexed(info.count());
      case 0x0f: // udata
      case 0x1b: // addrx
      case 0x22: // loclistx
      case 0x23: // rnglistx
        return info.variable();
      case 0x10: // ref_addr
        return info.fixed(unit.version === 2 ? unit.addressSize : offsetSize);
      case 0x15: // ref_udata
        return BigInt(unit.start) + info.variable();
      case 0x19: // flag_present
        return 1n;
      default:
        throw new FormatError(`the form 0x${form.toString(16)} is not supported`);
    }
  }

  private abbreviations(offset: number): Map<number, Abbreviation> {
    const known = this.tables.get(offset);
    if (known) return known;
    const table = new Map<number, Abbreviation>();
    const cursor = this.cursor(".debug_abbrev", offset);
    for (let code = cursor.count(); code !== 0; code = cursor.count()) {
      const [tag, hasChildren] = [cursor.count(), cursor.number(1) !== 0];
      const attributes: Abbreviation["attributes"][number][] = [];
      for (
        let [name, form] = [cursor.count(), cursor.count()];
        name || form;
        [name, form] = [cursor.count(), cursor.count()]
      ) {
        const constant = form === IMPLICIT_CONSTANT ? cursor.variable(true) : 0n;
        attributes.push({ name: ATTRIBUTES[name as keyof typeof ATTRIBUTES], form, constant });
      }
      this.spend(attributes.length + 1);
      table.set(code, { tag, hasChildren, attributes });
    }
    this.tables.set(offset, table);
    return table;
  }

  /** Some attributes take no room, so the size of the file does not bound the work. */
  private spend(attributes: number): void {
    this.work += attributes;
    if (this.work > MAX_ATTRIBUTES_READ)
      throw new FormatError(`it has more than ${MAX_ATTRIBUTES_READ} attributes`);
  }

  private cursor(name: string, at: number): DwarfCursor {
    const bytes = this.sections.get(name) ?? debugSection(this.elf, name);
    this.sections.set(name, bytes);
    return new DwarfCursor(bytes, at);
  }
}

/** DWARF 2 gives a member's offset as an expression that adds it. */
function plainOffset(expression: Buffer): bigint | undefined {
  return expression[0] === PLUS_UCONST ? new DwarfCursor(expression, 1).variable() : undefined;
}
