import type { Program } from "../program/program";
import { bpf_attach_type_names, bpf_prog_type_names } from "../uapi/bpf";

/** `program 12 (count_packets)` */
export function programLabel(program: Program): string {
  const info = program.info();
  const name = program.name(info);
  return `program ${info.id}${name && ` (${name})`}`;
}

export function wrongProgramType(
  program: Program,
  attachType: number,
  wanted: number,
): string | undefined {
  const { type } = program.info();
  if (type === wanted) return undefined;
  const rule = `${bpf_attach_type_names[attachType]} takes a program of type ${bpf_prog_type_names[wanted]}`;
  return `${rule}, and ${programLabel(program)} has type ${bpf_prog_type_names[type] ?? type}`;
}
