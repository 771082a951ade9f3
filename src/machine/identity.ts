import type { ProgramInfo } from "../program/info";
import type { Program } from "../program/program";
import { bpf_prog_type_names } from "../uapi/bpf";
import { nameIn } from "../uapi/names";

/** What never changes about a program. */
export interface ProgramIdentity {
  readonly id: number;
  readonly type: string;
  /** In full. Empty if the loader gave none. */
  readonly name: string;
}

export function identify(program: Program, info: ProgramInfo = program.info()): ProgramIdentity {
  return { id: info.id, type: nameIn(bpf_prog_type_names, info.type), name: program.name(info) };
}
