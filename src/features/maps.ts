import { pageSize } from "../../native-shims/libc";
import { ifPossible } from "../base/errors";
import { BtfBuilder } from "../btf/builder";
import { createMap, loadBtf, type MapAttributes } from "../sys/create";
import { ENOTSUPP } from "../sys/internal-errno";
import { Resources } from "../sys/resources";
import { encodeStruct } from "../sys/struct";
import * as bpf from "../uapi/bpf";
import { map_create_attr } from "../uapi/bpf-attr";
import { BTF_INT_SIGNED } from "../uapi/btf";
import { tryCreating } from "./trial";

const SMALLEST = { key_size: 4, value_size: 4, max_entries: 1 };
const CGROUP_STORAGE_KEY_BYTES = 16;

/** With an `ifindex`, whether that device can hold maps of the type itself. */
export function supportsMapType(type: number, ifindex = 0): boolean {
  using resources = new Resources();
  const special = ifPossible(() => specialAttributes(type, resources));
  if (!special) return false;
  const attributes = { ...SMALLEST, ...special, map_type: type, map_ifindex: ifindex };
  const errno = tryCreating(bpf.BPF_MAP_CREATE, encodeStruct(map_create_attr, attributes));
  // A kernel that has struct_ops maps knows that type 1 is no table of operations.
  return errno === (type === bpf.BPF_MAP_TYPE_STRUCT_OPS ? ENOTSUPP : 0);
}

/** Where the smallest map of a type differs from that of most. */
function specialAttributes(type: number, resources: Resources): MapAttributes {
  switch (type) {
    case bpf.BPF_MAP_TYPE_STACK_TRACE:
      return { value_size: 8 };
    case bpf.BPF_MAP_TYPE_INSN_ARRAY:
      return { value_size: bpf.bpf_insn_array_value.size };
    case bpf.BPF_MAP_TYPE_LPM_TRIE:
      return { key_size: 8, map_flags: bpf.BPF_F_NO_PREALLOC };
    case bpf.BPF_MAP_TYPE_RHASH:
      return { map_flags: bpf.BPF_F_NO_PREALLOC };
    case bpf.BPF_MAP_TYPE_QUEUE:
    case bpf.BPF_MAP_TYPE_STACK:
    case bpf.BPF_MAP_TYPE_BLOOM_FILTER:
      return { key_size: 0 };
    case bpf.BPF_MAP_TYPE_RINGBUF:
    case bpf.BPF_MAP_TYPE_USER_RINGBUF:
      return { key_size: 0, value_size: 0, max_entries: pageSize() };
    case bpf.BPF_MAP_TYPE_ARENA:
      return { key_size: 0, value_size: 0, map_flags: bpf.BPF_F_MMAPABLE };
    case bpf.BPF_MAP_TYPE_CGROUP_STORAGE:
    case bpf.BPF_MAP_TYPE_PERCPU_CGROUP_STORAGE:
      return { key_size: CGROUP_STORAGE_KEY_BYTES, max_entries: 0 };
    case bpf.BPF_MAP_TYPE_STRUCT_OPS:
      return { btf_vmlinux_value_type_id: 1, value_type_btf_obj_fd: -1 };
    case bpf.BPF_MAP_TYPE_ARRAY_OF_MAPS:
    case bpf.BPF_MAP_TYPE_HASH_OF_MAPS: {
      const inner = resources.add(createMap({ ...SMALLEST, map_type: bpf.BPF_MAP_TYPE_HASH }));
      return { inner_map_fd: inner.number };
    }
    case bpf.BPF_MAP_TYPE_SK_STORAGE:
    case bpf.BPF_MAP_TYPE_INODE_STORAGE:
    case bpf.BPF_MAP_TYPE_TASK_STORAGE:
    case bpf.BPF_MAP_TYPE_CGRP_STORAGE:
      return localStorageAttributes(resources);
    default:
      return {};
  }
}

/** Storage beside a kernel object must have BTF, and grows as needed. */
function localStorageAttributes(resources: Resources): MapAttributes {
  const types = new BtfBuilder();
  const int = types.add({
    kind: "int",
    name: "int",
    size: 4,
    encoding: BTF_INT_SIGNED,
    bitOffset: 0,
    bits: 32,
  });
  return {
    btf_fd: resources.add(loadBtf(types.encode())).number,
    btf_key_type_id: int,
    btf_value_type_id: int,
    max_entries: 0,
    map_flags: bpf.BPF_F_NO_PREALLOC,
  };
}
