import { type Btf, mergeSplitBtf, type TypeId, TypeRecords } from "../../../btf";
import { BtfHandle, KERNEL_BTF_PATH } from "../../../host";
import { E2BIG, EINVAL } from "../../../uapi";
import type { Context } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { requireWithUsage } from "../../grammar/word-list";
import type { Words } from "../../grammar/words";
import { type Failure, reword } from "../../reword";
import { mapSelector } from "../map/selector";
import { programSelector } from "../prog/selector";
import { bothErrors } from "../shared/libbpf-errors";
import { readBtfArgument } from "./file";

const SYSFS_BTF = "/sys/kernel/btf/";
const MAX_FILES = 64;
const MAP_PARTS = ["key", "value", "all", "kv"];
const readableMap = mapSelector("read");

export interface BtfSource {
  /** Whether the source itself chooses types, as a map does with its key and value. */
  readonly choosesTypes: boolean;
  read(context: Context): { records: TypeRecords; roots?: TypeId[] };
}

export const btfSource: Argument<BtfSource> = {
  syntax: "BTF_SRC",
  terms: [
    {
      name: "BTF_SRC",
      syntax:
        "{id BTF_ID | prog PROG | map MAP [{key | value | kv | all}] | file FILE [file FILE]...}",
      description: `Where the types come from. A map gives its key and value types (kv), one of them, or
all of its BTF. A file is raw BTF or ELF. Several files are split BTF of one base, and are merged.`,
    },
    ...(programSelector.terms ?? []),
    ...(readableMap.terms ?? []),
  ],
  parse(words) {
    requireWithUsage(words, 2);
    if (words.accept("map")) return mapSource(words);
    if (words.accept("prog")) return programSource(words);
    if (words.accept("id")) {
      const id = words.takeU32("ID");
      return { choosesTypes: false, read: (context) => ({ records: readById(id, context) }) };
    }
    if (words.accept("file")) return fileSource(words);
    throw new CommandError(`unrecognized BTF source specifier: '${words.take()}'`);
  },
};

function mapSource(words: Words): BtfSource {
  requireWithUsage(words, 2);
  const selector = readableMap.parse(words);
  const part = MAP_PARTS.find((word) => words.accept(word)) ?? "kv";
  return {
    choosesTypes: part !== "all",
    read(context) {
      using map = selector.openOne();
      const info = reword("can't get map info", () => map.info());
      const key = part === "value" ? [] : [info.btf_key_type_id];
      const value = part === "key" ? [] : [info.btf_value_type_id];
      const records = readById(info.btf_id, context);
      return part === "all" ? { records } : { records, roots: [...key, ...value] };
    },
  };
}

function programSource(words: Words): BtfSource {
  requireWithUsage(words, 2);
  const selector = programSelector.parse(words);
  return {
    choosesTypes: false,
    read(context) {
      using program = selector.openOne();
      const { btf_id } = reword("can't get prog info", () => program.info());
      return { records: readById(btf_id, context) };
    },
  };
}

function fileSource(words: Words): BtfSource {
  const paths = [words.take()];
  while (words.accept("file")) {
    words.require(1, errnoStatus(EINVAL));
    paths.push(words.take());
  }
  // The kernel's BTF among other files is their base.
  const split = paths.filter((path) => path !== KERNEL_BTF_PATH);
  if (split.length > MAX_FILES) {
    throw new CommandError(`too many BTF files (max ${MAX_FILES})`, { status: errnoStatus(E2BIG) });
  }
  return { choosesTypes: false, read: (context) => ({ records: readFiles(split, context) }) };
}

function readFiles(paths: readonly string[], context: Context): TypeRecords {
  const fromSysfs = paths.some((path) => path.startsWith(SYSFS_BTF));
  const base = namedBase(context) ?? (fromSysfs ? kernelBase() : undefined);
  const read = (path: string): TypeRecords =>
    reword(
      { message: ({ reason }) => `failed to load BTF from ${path}: ${reason}`, status: "errno" },
      () => new TypeRecords(readBtfArgument(path, base).btf),
    );
  if (paths.length <= 1) return read(paths[0] ?? KERNEL_BTF_PATH);
  if (!base) {
    throw new CommandError(
      "base BTF is required when merging multiple BTF files; use -B/--base-btf or use sysfs paths",
      { status: errnoStatus(EINVAL) },
    );
  }
  const parts = paths.map((path) => read(path).btf);
  return reword(
    { message: ({ reason }) => `failed to dedup combined BTF: ${reason}`, status: "errno" },
    () => new TypeRecords(mergeSplitBtf(parts, base)),
  );
}

function readById(id: number, context: Context): TypeRecords {
  const { out } = context;
  const named = namedBase(context);
  const failure = ({ reason }: Failure): string => `get btf by id (${id}): ${reason}`;
  const unopened = (it: Failure): string =>
    bothErrors(out, `can't get BTF object by id (${id}): ${it.reason}`, failure(it));
  using handle = reword({ message: named ? failure : unopened, status: "errno" }, () =>
    BtfHandle.byId(id),
  );
  return reword({ message: failure, status: "errno" }, () => {
    const { isKernel, name } = handle.info();
    if (named || !isKernel || name === "vmlinux") return new TypeRecords(handle.read(named));
    out.note(`module ${name} is read on top of ${KERNEL_BTF_PATH}; -B names another base`);
    return new TypeRecords(handle.read(kernelBase()));
  });
}

function namedBase({ options: { baseBtf } }: Context): Btf | undefined {
  return baseBtf === undefined ? undefined : readBase(baseBtf, "base");
}

function kernelBase(): Btf {
  return readBase(KERNEL_BTF_PATH, "vmlinux");
}

function readBase(path: string, role: string): Btf {
  return reword(
    { message: ({ errno }) => `failed to parse ${role} BTF at '${path}': ${-errno}` },
    () => readBtfArgument(path).btf,
  );
}
