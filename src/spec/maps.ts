import { FormatError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { BPF_MAP_TYPE_ARENA } from "../uapi/bpf";
import { dataMap, globalsIn } from "./data-maps";
import { readDeclaredMaps } from "./declared-maps";
import { KCONFIG, kconfigSize } from "./externs";
import type { DeclarationOptions } from "./map-definition";
import type { ObjectSource } from "./source";
import { readStructOpsMaps } from "./struct-ops";
import type { ExternSpec, GlobalData, MapSpec } from "./types";

/** An object's maps, and which of them a place in the file stands for. */
export class MapTable {
  readonly maps: MapSpec[] = [];
  private readonly declared = new Map<string, number>();
  private readonly bySection = new Map<number, number>();

  constructor(
    source: ObjectSource,
    objectName: string,
    btf: Btf | undefined,
    externs: readonly ExternSpec[],
    options: DeclarationOptions,
  ) {
    for (const { map, sectionIndex, offset } of readDeclaredMaps(source, btf, options)) {
      this.declared.set(`${sectionIndex}+${offset}`, this.add(map));
    }
    for (const section of source.elf.sections) {
      const globals = globalsIn(section);
      if (!globals) continue;
      const index =
        globals.kind === "arena"
          ? this.fillArena(globals)
          : this.add(dataMap(objectName, globals, btf));
      this.bySection.set(section.index, index);
    }
    const size = kconfigSize(externs);
    if (size > 0) {
      this.add(
        dataMap(objectName, { kind: "kconfig", section: KCONFIG, size, bytes: undefined }, btf),
      );
    }
    for (const map of readStructOpsMaps(source, btf)) this.add(map);
  }

  declaredAt(sectionIndex: number, offset: number): number | undefined {
    return this.declared.get(`${sectionIndex}+${offset}`);
  }

  holding(sectionIndex: number): number | undefined {
    return this.bySection.get(sectionIndex);
  }

  private add(map: MapSpec): number {
    return this.maps.push(map) - 1;
  }

  private fillArena(globals: GlobalData): number {
    const index = this.maps.findIndex(({ type }) => type === BPF_MAP_TYPE_ARENA);
    const arena = this.maps[index];
    if (!arena) throw new FormatError("the object has arena variables, and no arena map for them");
    this.maps[index] = { ...arena, globals };
    return index;
  }
}
