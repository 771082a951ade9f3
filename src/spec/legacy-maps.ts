// `SEC("maps")`, whose definitions are plain structs. All start with type, key size, value size,
// entries and flags. aya adds an id and pinning, and iproute2 those and an inner map's id and index.

import { FormatError, within } from "../base/errors";
import type { Btf } from "../btf/btf";
import type { ElfSection } from "../elf/file";
import { parseCInteger } from "../text/numbers";
import { BPF_MAP_TYPE_PROG_ARRAY } from "../uapi/bpf";
import { STT_FUNC, STT_SECTION } from "../uapi/elf";
import {
  type DeclarationOptions,
  isMapOfMaps,
  MAP_DEFAULTS,
  type PlacedMap,
} from "./map-definition";
import type { ObjectSource } from "./source";
import type { MapSpec } from "./types";

const REQUIRED_BYTES = 16;
const COMMON_BYTES = 20;
const AYA_BYTES = 28;
const IPROUTE2_BYTES = 36;
const NO_SLOT = 0xffffffff;
/** In iproute2, the first is for the maps of one object file and the second for all. aya has only the first, for all. */
const [PIN_FIRST, PIN_GLOBAL] = [1, 2];

interface LegacyMap extends PlacedMap {
  readonly id: number;
  readonly innerId: number;
  readonly innerIndex: number;
}

export function isLegacyMapSection({ name }: ElfSection): boolean {
  return name === "maps" || name.startsWith("maps/");
}

/** The map's id and the slot that iproute2 reads from a section name such as `1/0`. */
export function tailCallPlace(section: string): { id: number; slot: number } | undefined {
  const [id, slot, ...rest] = section.split("/").map((it) => Number(parseCInteger(it)));
  return id && slot !== undefined && slot >= 0 && rest.length === 0 ? { id, slot } : undefined;
}

export function readLegacyMaps(
  source: ObjectSource,
  btf: Btf | undefined,
  options: DeclarationOptions,
): PlacedMap[] {
  const all = source.elf.sections.filter(isLegacyMapSection).flatMap((section) => {
    const symbols = source.symbolsIn(section.index).filter(({ type }) => type !== STT_SECTION);
    const stride = Math.floor(section.data.length / symbols.length);
    return symbols
      .sort((a, b) => a.value - b.value)
      .map(({ name, value: offset, size }) =>
        within(`map '${name}'`, () => ({
          ...readDefinition(
            name,
            section.data.subarray(offset, offset + (size || stride)),
            source,
            options,
          ),
          sectionIndex: section.index,
          offset,
        })),
      );
  });
  return all.map((it) => ({
    ...it,
    map: {
      ...it.map,
      ...annotatedTypes(it.map.name, btf),
      ...within(`map '${it.map.name}'`, () => contents(it, all, source)),
    },
  }));
}

function readDefinition(
  name: string,
  bytes: Buffer,
  source: ObjectSource,
  options: DeclarationOptions,
): Omit<LegacyMap, "sectionIndex" | "offset"> {
  if (bytes.length < REQUIRED_BYTES) throw new FormatError("its definition is too short");
  const isKnown = bytes.length === AYA_BYTES || bytes.length === IPROUTE2_BYTES;
  if (!isKnown && !options.ignoreUnknownFields && bytes.subarray(COMMON_BYTES).some(Boolean)) {
    throw new FormatError(
      "it sets fields after map_flags, and is neither iproute2's nor aya's (-m ignores such fields)",
    );
  }
  const known = isKnown ? bytes.length : Math.min(bytes.length, COMMON_BYTES);
  const word = (index: number): number =>
    4 * index + 4 <= known ? bytes.readUInt32LE(4 * index) : 0;
  const pinning = word(6);
  const map = {
    ...MAP_DEFAULTS,
    name,
    type: word(0),
    keySize: word(1),
    valueSize: word(2),
    maxEntries: word(3),
    flags: word(4),
    autocreate: true,
    pinByName: pinning !== 0,
    pinDirectories: pinning ? pinDirectories(pinning, bytes.length, source) : undefined,
  };
  return { map, id: word(5), innerId: word(7), innerIndex: word(8) };
}

/** Where the loader that the object was made for pins the map, so that the two share it. */
function pinDirectories(
  pinning: number,
  definitionBytes: number,
  { bytes }: ObjectSource,
): string[] {
  if (pinning === PIN_GLOBAL) return ["tc", "globals"];
  if (pinning !== PIN_FIRST) {
    throw new FormatError(
      `its pinning ${pinning} stands for a directory in iproute2's bpf_pinning file, which tsbpf does not read`,
    );
  }
  if (definitionBytes === AYA_BYTES) return [];
  // Only here, since loading this module would slow every other load.
  const { createHash }: typeof import("node:crypto") = require("node:crypto");
  return ["tc", createHash("sha1").update(bytes).digest("hex")];
}

/** iproute2's BPF_ANNOTATE_KV_PAIR. */
function annotatedTypes(name: string, btf: Btf | undefined): Partial<MapSpec> {
  const id = btf?.find(`____btf_map_${name}`, "struct");
  const [key, value] = btf && id ? btf.expect(id, "struct").members : [];
  return key && value ? { keyType: key.type, valueType: value.type } : {};
}

/** What a map of maps or a program array starts with. */
function contents(
  { map, id, innerId }: LegacyMap,
  all: readonly LegacyMap[],
  source: ObjectSource,
): Partial<MapSpec> {
  if (isMapOfMaps(map.type)) {
    const inner = all.filter((it) => innerId && it.id === innerId && !isMapOfMaps(it.map.type));
    if (!inner[0]) throw new FormatError(`no map has the id ${innerId}, which is its inner_id`);
    const placed = inner.filter(({ innerIndex }) => innerIndex !== NO_SLOT);
    return {
      valueSize: 4,
      inner: inner[0].map,
      slots: new Map(placed.map((it) => [it.innerIndex, it.map.name])),
    };
  }
  if (map.type !== BPF_MAP_TYPE_PROG_ARRAY || !id) return {};
  const slots = source.elf.sections.flatMap(({ name, index }): [number, string][] => {
    const place = tailCallPlace(name);
    const program =
      place?.id === id && source.symbolsIn(index).find(({ type }) => type === STT_FUNC);
    return place && program ? [[place.slot, program.name]] : [];
  });
  return { slots: new Map(slots) };
}
