import { ifPossible } from "../base/errors";
import { isRecord, type Shape, shapeOf } from "../btf/value/shape";
import { readBtfById } from "../host/btf/handle";
import type { Fd } from "../sys/fd";
import { objectInfo } from "../sys/objects";
import { BPF_MAP_TYPE_RINGBUF, BPF_MAP_TYPE_USER_RINGBUF, bpf_map_info } from "../uapi/bpf";
import { mapTraits } from "./traits";

/**
 * Whether closing a map's last fd leaves all running. The kernel then empties a program array, takes the programs
 * from a socket map and the events from a perf array, and cancels timers.
 */
export function isHarmlessToClose(fd: Fd): boolean {
  const { type, btf_id, btf_value_type_id } = objectInfo(fd, bpf_map_info);
  if (type === BPF_MAP_TYPE_RINGBUF || type === BPF_MAP_TYPE_USER_RINGBUF) return true;
  const { values } = mapTraits(type);
  if (values !== "data") return values === "maps";
  return (
    !btf_value_type_id ||
    ifPossible(() => hasCallbacks(shapeOf(readBtfById(btf_id), btf_value_type_id))) === false
  );
}

function hasCallbacks(shape: Shape): boolean {
  if (shape.kind === "array") return hasCallbacks(shape.element);
  return (
    isRecord(shape) &&
    (/^bpf_(timer|wq|task_work)$/.test(shape.name) ||
      shape.members.some((it) => hasCallbacks(it.shape)))
  );
}
