import { FormatError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { LINKAGE_STATIC, type TypeId } from "../../btf/types";
import type { MapSpec, ObjectSpec } from "../../spec/types";
import { BPF_F_MMAPABLE } from "../../uapi/bpf";

/** Something that libbpf finds by `name`, and that C reaches as `member`. */
export interface Named {
  readonly name: string;
  readonly member: string;
}

export interface Variable extends Named {
  readonly type: TypeId;
  readonly offset: number;
  readonly size: number;
}

/** Global variables that user space shares with the programs. */
export interface SharedSection {
  readonly member: string;
  /** The others are written from user space, even if programs see them as const. */
  readonly isKconfig: boolean;
  readonly variables: readonly Variable[];
}

export interface OutlinedMap extends Named {
  readonly section: SharedSection | undefined;
  /** The struct of a struct_ops map. */
  readonly operations: TypeId | undefined;
}

/** What an object offers to C. */
export interface Outline {
  readonly maps: readonly OutlinedMap[];
  readonly programs: readonly Named[];
  readonly sections: readonly SharedSection[];
}

/** Any text as an ASCII identifier, as bpftool makes them: `.rodata.str1.1` has `rodata_str1_1`. */
export function identifier(text: string): string {
  return text.replace(/\W/g, "_").replace(/^(?=\d|$)/, "_");
}

export function outlineOf({ maps, programs, btf }: ObjectSpec): Outline {
  const outlined = distinct(maps.map((map) => outlineMap(map, btf)));
  const outline = {
    maps: outlined,
    programs: distinct(programs.map(({ name }) => named(name))),
    sections: outlined.flatMap(({ section }) => section ?? []),
  };
  // Programs and struct_ops maps share the struct of links.
  distinct([...outline.programs, ...outlined.filter(({ operations }) => operations)]);
  return outline;
}

function named(name: string): Named {
  return { name, member: identifier(name) };
}

function outlineMap(map: MapSpec, btf: Btf | undefined): OutlinedMap {
  const { globals } = map;
  const operations = map.structOps ? map.valueType : undefined;
  if (!globals) return { ...named(map.name), section: undefined, operations };
  const isArena = globals.kind === "arena";
  const member = isArena ? "arena" : identifier(globals.section.slice(1));
  const isShared =
    isArena ||
    (globals.kind === "percpu" && map.valueType > 0) ||
    (map.flags & BPF_F_MMAPABLE) !== 0;
  const section =
    btf && isShared
      ? {
          member,
          isKconfig: globals.kind === "kconfig",
          variables: variablesIn(btf, globals.section),
        }
      : undefined;
  // libbpf finds a map of global data by its section, whatever the object is called when opened.
  return {
    ...(isArena ? named(map.name) : { name: globals.section, member }),
    section,
    operations,
  };
}

function variablesIn(btf: Btf, section: string): Variable[] {
  const id = btf.find(section, "datasec");
  const entries = id === undefined ? [] : btf.expect(id, "datasec").entries;
  return distinct(
    entries.flatMap(({ type: variable, offset, size }) => {
      const { name, type, linkage } = btf.expect(variable, "var");
      return linkage === LINKAGE_STATIC ? [] : { ...named(name), type, offset, size };
    }),
  );
}

function distinct<T extends Named>(items: T[]): T[] {
  const owners = new Map<string, string>();
  for (const { name, member } of items) {
    const other = owners.get(member);
    if (other !== undefined) {
      throw new FormatError(`'${other}' and '${name}' would both be called ${member} in C`);
    }
    owners.set(member, name);
  }
  return items;
}
