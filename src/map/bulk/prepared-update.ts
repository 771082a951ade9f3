import { preparedElementCall } from "../../sys/map-elements";
import { BPF_MAP_UPDATE_ELEM } from "../../uapi/bpf";
import type { BpfMap } from "../map";

/** Gives false if the kernel refuses. `BpfMap.update` then tells why. */
export type MapUpdater = (key: Uint8Array, value: Uint8Array) => boolean;

/** `BpfMap.update` for a long run of entries of the map's own sizes: the request is put together once. */
export function preparedUpdate(map: BpfMap): MapUpdater {
  const keyBuffer = Buffer.alloc(map.layout.keySize);
  const valueBuffer = Buffer.alloc(map.layout.valueLength);
  const call = preparedElementCall(
    BPF_MAP_UPDATE_ELEM,
    map.fd,
    keyBuffer,
    valueBuffer,
    map.lockFlag,
  );
  return (key, value) => {
    keyBuffer.set(key);
    valueBuffer.set(value);
    return call() === 0;
  };
}
