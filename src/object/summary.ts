import type { MapSpec, ProgramSpec } from "../spec/types";
import { bpf_map_type_names } from "../uapi/bpf";
import { typeName } from "../uapi/names";

export interface ProgramSummary {
  readonly name: string;
  readonly section: string;
  /** False in a `?` section. */
  readonly autoload: boolean;
}

export interface MapSummary {
  readonly name: string;
  /** Such as `hash`, or a number for a type that is newer than tsbpf. */
  readonly type: string | number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
}

export function summarizeProgram({ name, section, autoload }: ProgramSpec): ProgramSummary {
  return { name, section, autoload };
}

export function summarizeMap({ name, type, keySize, valueSize, maxEntries }: MapSpec): MapSummary {
  return { name, type: typeName(bpf_map_type_names, type), keySize, valueSize, maxEntries };
}
