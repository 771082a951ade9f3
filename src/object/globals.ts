import { u32Bytes } from "../base/bytes";
import { TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { givenBits, type ValueWriter } from "../btf/value/mask";
import { shapeOf } from "../btf/value/shape";
import type { BpfMap } from "../map/map";
import { patchEntry } from "../map/patch";
import type { GlobalVariable } from "../spec/configure";
import { isReadOnly } from "../spec/data-maps";
import { Mapping } from "../sys/mmap";
import type { Resources } from "../sys/resources";
import { BPF_F_MMAPABLE } from "../uapi/bpf";
import type { LoadedObject } from "./load/load";

/** Reads a variable again and again. `owner` gets its mapping, and a read after that has gone would end the process. */
export function variableReader(
  loaded: LoadedObject,
  variable: GlobalVariable,
  owner: Resources,
): () => Buffer {
  const { offset, size } = variable;
  const map = mapOf(loaded, variable);
  if (!isMappable(map)) return () => (map.lookup(0) as Buffer).subarray(offset, offset + size);
  const bytes = owner
    .add(new Mapping(map.fd, { length: offset + size, writable: false }))
    .viewWhileInUse(offset, size);
  return () => Buffer.from(bytes);
}

/** Writes only what `write` gives, lest it undo what programs store beside that meanwhile. */
export function writeVariable(
  loaded: LoadedObject,
  variable: GlobalVariable,
  write: ValueWriter,
): void {
  const { name, offset, size, map: spec } = variable;
  const map = mapOf(loaded, variable);
  if (spec.globals && isReadOnly(spec.globals))
    throw new TsbpfError(`'${name}' is const; set it in load()`);
  if (!isMappable(map)) {
    patchEntry(map, u32Bytes(0), {
      shape: shapeOf(loaded.spec.btf as Btf, spec.valueType),
      write: (section) => write(section.subarray(offset, offset + size)),
    });
    return;
  }
  using memory = new Mapping(map.fd, { length: offset + size, writable: true });
  const live = memory.view(offset, size);
  const [{ mask }, changed] = [givenBits(size, write), Buffer.from(live)];
  write(changed);
  for (let start = 0; start < size; start++) {
    if (mask[start] === 0) continue;
    const end = mask.includes(0, start) ? mask.indexOf(0, start) : size;
    live.set(changed.subarray(start, end), start);
    start = end;
  }
}

function isMappable(map: BpfMap): boolean {
  return (map.info().map_flags & BPF_F_MMAPABLE) !== 0;
}

function mapOf(
  loaded: LoadedObject,
  { name, map: { name: mapName, globals } }: GlobalVariable,
): BpfMap {
  if (globals?.kind === "arena") throw new TsbpfError(`'${name}' is in an arena; set it in load()`);
  if (globals?.kind === "percpu") {
    throw new TsbpfError(
      `'${name}' has a value on each CPU; set it in load(), or use the map '${mapName}'`,
    );
  }
  return loaded.map(mapName);
}
