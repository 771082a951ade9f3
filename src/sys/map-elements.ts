import { BPF_MAP_FREEZE, BPF_MAP_LOOKUP_ELEM, BPF_MAP_UPDATE_ELEM } from "../uapi/bpf";
import { map_elem_attr } from "../uapi/bpf-attr";
import { bpf } from "./bpf";
import type { Fd } from "./fd";

/** The kernel fills `value`, which must have room for the map's whole value. */
export function lookupElement(map: Fd, key: Uint8Array, value: Uint8Array): void {
  bpf(BPF_MAP_LOOKUP_ELEM, map_elem_attr, { map_fd: map.number, key, value });
}

export function updateElement(map: Fd, key: Uint8Array, value: Uint8Array, flags = 0): void {
  bpf(BPF_MAP_UPDATE_ELEM, map_elem_attr, { map_fd: map.number, key, value, flags });
}

export function freezeMap(map: Fd): void {
  bpf(BPF_MAP_FREEZE, map_elem_attr, { map_fd: map.number });
}
