import { FormatError } from "../base/errors";
import { MAX_DATA_SECTION_BYTES } from "../base/limits";
import type { Btf } from "../btf/btf";
import { LINKAGE_STATIC } from "../btf/types";
import type { ElfSection } from "../elf/file";
import {
  BPF_F_MMAPABLE,
  BPF_F_RDONLY_PROG,
  BPF_MAP_TYPE_ARRAY,
  BPF_MAP_TYPE_PERCPU_ARRAY,
  BPF_OBJ_NAME_LEN,
} from "../uapi/bpf";
import { SHF_EXECINSTR, SHT_NOBITS } from "../uapi/elf";
import { MAP_DEFAULTS } from "./map-definition";
import type { GlobalData, MapSpec } from "./types";

export const ARENA_SECTION = ".addr_space.1";
const DATA_KINDS = ["data", "rodata", "bss", "percpu"] as const;
const NAME_ROOM = BPF_OBJ_NAME_LEN - 1;

/** The variables of `.data`, `.rodata`, `.bss`, `.percpu`, their dotted forms, or the arena's section. */
export function globalsIn({ name, type, flags, size, data }: ElfSection): GlobalData | undefined {
  const prefix = DATA_KINDS.find((kind) => name === `.${kind}` || name.startsWith(`.${kind}.`));
  const kind = name === ARENA_SECTION ? "arena" : prefix;
  if (!kind || size === 0 || flags & SHF_EXECINSTR) return undefined;
  requireSizeWithinLimit(name, size);
  return { kind, section: name, size, bytes: type === SHT_NOBITS ? undefined : data };
}

function requireSizeWithinLimit(section: string, size: number): void {
  if (size <= MAX_DATA_SECTION_BYTES) return;
  throw new FormatError(
    `section ${section} is larger than the limit of ${MAX_DATA_SECTION_BYTES} bytes`,
  );
}

export function isReadOnly({ kind }: GlobalData): boolean {
  return kind === "rodata" || kind === "kconfig";
}

/** The array of one value that holds a section of variables. */
export function dataMap(objectName: string, globals: GlobalData, btf: Btf | undefined): MapSpec {
  const { section, kind, size } = globals;
  requireSizeWithinLimit(section, size);
  const valueType = btf?.find(section, "datasec") ?? 0;
  const isShared =
    valueType > 0 &&
    kind !== "percpu" &&
    btf
      ?.expect(valueType, "datasec")
      .entries.some(({ type }) => btf.expect(type, "var").linkage !== LINKAGE_STATIC);
  const kernelName = dataMapName(objectName, section);
  return {
    ...MAP_DEFAULTS,
    name: standsAlone(section) && kind !== "bss" ? section : kernelName,
    kernelName,
    type: kind === "percpu" ? BPF_MAP_TYPE_PERCPU_ARRAY : BPF_MAP_TYPE_ARRAY,
    keySize: 4,
    valueSize: size,
    maxEntries: 1,
    flags: (isReadOnly(globals) ? BPF_F_RDONLY_PROG : 0) | (isShared ? BPF_F_MMAPABLE : 0),
    valueType,
    autocreate: true,
    globals,
  };
}

/** The maps of these sections do not carry the object's name. */
function standsAlone(section: string): boolean {
  return section.includes(".", 1) || section === ".percpu";
}

/** `xdp_fil.kconfig`, `xdp_filt.bss`, `.rodata.str1.1`: short sections get the room of `.rodata`. */
function dataMapName(objectName: string, section: string): string {
  const prefixRoom = standsAlone(section)
    ? 0
    : NAME_ROOM - Math.max(section.length, ".rodata".length);
  const bytes = Buffer.concat([
    Buffer.from(objectName).subarray(0, prefixRoom),
    Buffer.from(section),
  ]);
  return bytes.toString("latin1", 0, NAME_ROOM).replace(/[^\w.]/g, "_");
}
