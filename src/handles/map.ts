import { objectIds, objectInfo, openById } from "../sys/objects";
import type { Struct } from "../sys/struct";
import { BPF_F_RDONLY, bpf_map_info } from "../uapi/bpf";
import { Handle, openPinnedAs, visit } from "./handle";

/** The kernel's `struct bpf_map_info`. */
export type MapInfo = Struct<typeof bpf_map_info>;

/** A security module may allow reading a map and forbid writing it, so ask for no more than needed. */
export type MapAccess = "read" | "write";

const OPEN_FLAGS = { read: BPF_F_RDONLY, write: 0 };

/** A BPF map. */
export class BpfMap extends Handle {
  private knownInfo: MapInfo | undefined;

  static byId(id: number, access: MapAccess = "write"): BpfMap {
    return new BpfMap(openById("map", id, OPEN_FLAGS[access]));
  }

  static pinned(path: string, access: MapAccess = "write"): BpfMap {
    return new BpfMap(openPinnedAs("map", path, OPEN_FLAGS[access]));
  }

  /** Lends each map in turn; a handle is closed when the loop moves on. */
  static all(access: MapAccess = "read"): Iterable<BpfMap> {
    return visit(objectIds("map"), (id) => BpfMap.byId(id, access));
  }

  info(): MapInfo {
    this.knownInfo ??= objectInfo(this.fd, bpf_map_info);
    return this.knownInfo;
  }
}
