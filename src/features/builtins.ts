import {
  bpf_attach_type_names,
  bpf_func_id_names,
  bpf_link_type_names,
  bpf_map_type_names,
  bpf_prog_type_names,
} from "../uapi/bpf";

export type BuiltinGroup = "prog_types" | "map_types" | "attach_types" | "link_types" | "helpers";

/**
 * The names that tsbpf knows, in the order of their numbers.
 * @throws Nothing.
 * @kernel none
 */
export function builtinNames(): Record<BuiltinGroup, string[]> {
  return {
    prog_types: [...bpf_prog_type_names],
    map_types: [...bpf_map_type_names],
    attach_types: [...bpf_attach_type_names],
    link_types: [...bpf_link_type_names],
    helpers: bpf_func_id_names.map((name) => `bpf_${name}`),
  };
}
