import { u32Bytes } from "../base/bytes";
import { TsbpfError } from "../base/errors";
import type { GlobalVariable } from "../spec/configure";
import { isReadOnly } from "../spec/data-maps";
import { Mapping } from "../sys/mmap";
import { BPF_F_MMAPABLE } from "../uapi/bpf";
import type { LoadedObject } from "./load/load";

/** Lends the bytes of one variable of a loaded object. With `write`, changes to them last. */
export function withVariableBytes<T>(
  loaded: LoadedObject,
  { name, map: { name: mapName, globals }, offset, size }: GlobalVariable,
  access: "read" | "write",
  use: (bytes: Buffer) => T,
): T {
  const writable = access === "write";
  if (globals?.kind === "arena") throw new TsbpfError(`'${name}' is in an arena; set it in load()`);
  if (globals?.kind === "percpu") {
    throw new TsbpfError(
      `'${name}' has a value on each CPU; set it in load(), or use the map '${mapName}'`,
    );
  }
  if (writable && globals && isReadOnly(globals))
    throw new TsbpfError(`'${name}' is const; set it in load()`);

  const map = loaded.map(mapName);
  // Writing the whole section back would undo what programs store in its other variables meanwhile.
  if (map.info().map_flags & BPF_F_MMAPABLE) {
    using memory = new Mapping(map.fd, { length: offset + size, writable });
    return use(memory.view(offset, size));
  }
  const section = map.lookup(u32Bytes(0)) as Buffer;
  const result = use(section.subarray(offset, offset + size));
  if (writable) map.update(u32Bytes(0), section);
  return result;
}
