import { FormatError } from "../base/errors";
import { bpf_attach_type_names, bpf_map_type_names } from "./bpf";

/** A type by name, or by number if it is newer than tsbpf. */
export function typeName(names: readonly string[], type: number): string | number {
  return names[type] ?? type;
}

/** The number of an attach type such as `cgroup_inet_egress`. */
export function attachTypeNumber(name: string): number {
  return numberIn(bpf_attach_type_names, "an attach type", name);
}

/** The number of a map type such as `hash`. */
export function mapTypeNumber(name: string): number {
  return numberIn(bpf_map_type_names, "a map type", name);
}

function numberIn(names: readonly string[], what: string, name: string): number {
  const number = names.indexOf(name);
  if (number < 0) throw new FormatError(`'${name}' is not ${what}`);
  return number;
}

/** The name of one of the kernel's enumerators, or `type 99` if it is newer than tsbpf. */
export function nameIn(names: readonly string[], value: number): string {
  return names[value] ?? `type ${value}`;
}
