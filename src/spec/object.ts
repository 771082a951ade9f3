import { readCString } from "../base/bytes";
import { FormatError, within } from "../base/errors";
import { Btf } from "../btf/btf";
import { type BtfExt, parseBtfExt } from "../btf/ext";
import { findSection } from "../elf/file";
import { readExterns } from "./externs";
import { CodeSection } from "./functions";
import { tailCallPlace } from "./legacy-maps";
import { MapTable } from "./maps";
import { completeBtf } from "./object-btf";
import { ReferenceReader } from "./references";
import { ObjectSource } from "./source";
import type { FunctionSpec, ObjectSpec, ProgramSpec } from "./types";
import { objectWarnings } from "./warnings";

export interface ParseOptions {
  /** The maps of global data are named after it. */
  readonly name?: string;
  /** Accepts map definitions with fields that tsbpf does not know. */
  readonly ignoreUnknownFields?: boolean;
}

const EXCEPTION_CALLBACK = "exception_callback:";

/** Reads a BPF object. It needs no privilege and no kernel, and throws FormatError on a bad one. */
export function parseObject(bytes: Uint8Array, options: ParseOptions = {}): ObjectSpec {
  return readSource(new ObjectSource(bytes), options);
}

/** `parseObject` for a skeleton, which needs only names and types, and so may be for a big-endian machine. */
export function parseObjectOutline(bytes: Uint8Array, options: ParseOptions = {}): ObjectSpec {
  return readSource(new ObjectSource(bytes, true), options);
}

function readSource(source: ObjectSource, options: ParseOptions): ObjectSpec {
  const { name = "", ignoreUnknownFields = false } = options;
  const dataOf = (section: string): Buffer | undefined => {
    const data = findSection(source.elf, section)?.data;
    return data?.length ? data : undefined;
  };

  const btfBytes = dataOf(".BTF");
  const compiledBtf = btfBytes && new Btf(btfBytes);
  if (compiledBtf && compiledBtf.sections.littleEndian !== source.elf.littleEndian)
    throw new FormatError(`its BTF is ${source.elf.littleEndian ? "big" : "little"}-endian`);
  const externs = readExterns(source, compiledBtf);
  const btf = compiledBtf && completeBtf(source, compiledBtf, externs);
  const extBytes = dataOf(".BTF.ext");
  const ext = btf && extBytes && parseBtfExt(extBytes, btf);
  const mapTable = new MapTable(source, name, btf, externs, { ignoreUnknownFields });

  const sections = CodeSection.allIn(source);

  const references = new ReferenceReader(source, sections, mapTable, externs);
  const functionsOf = functionReader(source, references, ext);
  const subprograms = sections.filter(({ isText }) => isText).flatMap((it) => functionsOf(it));
  const callbacks = exceptionCallbacks(btf, subprograms);
  const programs = sections.flatMap((code) => {
    const autoload = !code.section.name.startsWith("?");
    const section = code.section.name.slice(autoload ? 0 : 1);
    return (code.isText ? [] : functionsOf(code)).map(
      (it): ProgramSpec => ({
        ...it,
        section,
        autoload,
        exceptionCallback: callbacks.get(it.name),
      }),
    );
  });

  const version = dataOf("version");
  return {
    name,
    license: readCString(dataOf("license") ?? Buffer.alloc(0)),
    kernelVersion: version?.length === 4 ? version.readUInt32LE() : undefined,
    btf,
    elf: source.elf,
    origin: { bytes: source.bytes, ignoreUnknownFields, changes: { set: [], resize: [] } },
    programs: withTailCallTypes(programs),
    subprograms,
    maps: mapTable.maps,
    externs,
    warnings: objectWarnings(source, btf),
  };
}

/** iproute2 gives the programs of `ID/SLOT` sections the type of the one that it loads. They come after the others. */
function withTailCallTypes(programs: readonly ProgramSpec[]): ProgramSpec[] {
  const tails = programs.filter(({ section }) => tailCallPlace(section));
  const others = programs.filter((it) => !tails.includes(it));
  return [...others, ...tails.map((it) => ({ ...it, typeSection: others[0]?.section }))];
}

function functionReader(
  source: ObjectSource,
  references: ReferenceReader,
  ext: BtfExt | undefined,
): (code: CodeSection) => FunctionSpec[] {
  let count = 0;
  const firstOrders = new Map<string, number>();
  for (const [section, records] of ext?.coreRelocations ?? []) {
    firstOrders.set(section, count);
    count += records.length;
  }
  return (code) => {
    const { name: section } = code.section;
    const firstOrder = firstOrders.get(section) ?? 0;
    // Records are copied field by field, since V8 gives each spread copy a shape of its own.
    const relocations = code.distribute(
      source.relocationsOf(code.section),
      ({ type, symbol }, index) => ({ index, type, symbol }),
    );
    const funcInfo = code.distribute(ext?.funcInfo.get(section), ({ typeId }, index) => ({
      index,
      typeId,
    }));
    const lineInfo = code.distribute(
      ext?.lineInfo.get(section),
      ({ fileName, sourceLine, lineAndColumn }, index) => ({
        index,
        fileName,
        sourceLine,
        lineAndColumn,
      }),
    );
    const coreRelocations = code.distribute(
      ext?.coreRelocations.get(section),
      ({ typeId, access, kind }, index, position) => ({
        index,
        typeId,
        access,
        kind,
        order: firstOrder + position,
      }),
    );
    return code.functions.map((symbol, i) => ({
      name: symbol.name,
      code: code.codeOf(symbol),
      references: within(`function '${symbol.name}'`, () =>
        source.elf.littleEndian ? references.read(code, symbol, relocations[i] ?? []) : [],
      ),
      funcInfo: funcInfo[i] ?? [],
      lineInfo: lineInfo[i] ?? [],
      coreRelocations: coreRelocations[i] ?? [],
    }));
  };
}

/** The subprogram that each program's `__exception_cb` tag names. */
function exceptionCallbacks(
  btf: Btf | undefined,
  subprograms: readonly FunctionSpec[],
): Map<string, number> {
  const callbacks = new Map<string, number>();
  if (!btf) return callbacks;
  for (const [, tag] of btf.ofKind("decl_tag")) {
    if (!tag.name.startsWith(EXCEPTION_CALLBACK)) continue;
    const wanted = tag.name.slice(EXCEPTION_CALLBACK.length);
    const index = subprograms.findIndex(({ name }) => name === wanted);
    if (index < 0) throw new FormatError(`the exception callback '${wanted}' is not in the object`);
    callbacks.set(btf.type(tag.type).name, index);
  }
  return callbacks;
}
