import { FormatError, within } from "../base/errors";
import type { Btf } from "../btf/btf";
import { BPF_F_LINK, BPF_MAP_TYPE_STRUCT_OPS } from "../uapi/bpf";
import { describedSection, pointersIn } from "./declared-maps";
import { MAP_DEFAULTS } from "./map-definition";
import type { ObjectSource } from "./source";
import type { MapSpec } from "./types";

/** One map for each variable in `.struct_ops`, `.struct_ops.link` and their `?` forms. */
export function readStructOpsMaps(source: ObjectSource, btf: Btf | undefined): MapSpec[] {
  return source.elf.sections.flatMap((section) => {
    if (!/^\??\.struct_ops(\.link)?$/.test(section.name) || section.size === 0) return [];
    const { types, entries } = describedSection(btf, section);
    const relocations = source.relocationsOf(section);
    return entries.map((entry) => {
      const { name, type } = types.expect(entry.type, "var");
      return within(`struct_ops '${name}'`, () => {
        const valueType = types.resolveId(type);
        const { size } = types.expect(valueType, "struct");
        const bytes = section.data.subarray(entry.offset, entry.offset + size);
        if (bytes.length < size) throw new FormatError("it does not fit in its section");
        return {
          ...MAP_DEFAULTS,
          name,
          type: BPF_MAP_TYPE_STRUCT_OPS,
          keySize: 4,
          valueSize: size,
          maxEntries: 1,
          flags: section.name.endsWith(".link") ? BPF_F_LINK : 0,
          valueType,
          autocreate: !section.name.startsWith("?"),
          structOps: { bytes, programs: new Map(pointersIn(relocations, entry)) },
        };
      });
    });
  });
}
