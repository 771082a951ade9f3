// What an object's programs have left in its maps and variables.

import { viewOf } from "../base/bytes";
import { unlessRefused } from "../base/errors";
import type { Btf } from "../btf/btf";
import { formOf } from "../btf/readable/form-builder";
import { formReader } from "../btf/readable/print";
import type { Value } from "../btf/value/decode";
import { shapeOf } from "../btf/value/shape";
import { readBatches } from "../map/bulk/read";
import type { BpfMap } from "../map/map";
import type { SomeBindings } from "../object/bindings";
import type { Instance } from "../object/object";
import { globalVariables } from "../spec/configure";
import { LOSS_MAP } from "../spec/loss-counting";
import type { GlobalData, MapSpec, ObjectSpec } from "../spec/types";

/** A variable of an object, with its present value. */
export interface ChangedVariable {
  readonly name: string;
  readonly value: Value;
}

/**
 * The maps of a loaded object that hold an entry, or for an array one that is not zero, and the
 * variables that no longer have their first values.
 * @throws SystemError if a map cannot be read.
 * @kernel that of the object
 */
export function changedState(instance: Instance<SomeBindings>): {
  maps: string[];
  variables: ChangedVariable[];
} {
  const { spec } = instance.object;
  const isOpen = ({ name }: MapSpec): boolean =>
    unlessRefused(() => instance.map(name)) !== undefined;
  const maps = spec.maps
    .filter((it) => !it.globals && it.name !== LOSS_MAP && isOpen(it))
    .map(({ name }) => name);
  const variables = globalVariables(spec).flatMap(({ name, type, map, offset, size }) => {
    const { kind, bytes = Buffer.alloc(offset + size) } = map.globals as GlobalData;
    if ((kind !== "data" && kind !== "bss") || !isOpen(map)) return [];
    const now = (instance.map(map.name).lookup(0) as Buffer).subarray(offset, offset + size);
    if (now.equals(bytes.subarray(offset, offset + size))) return [];
    const form = formOf(shapeOf(spec.btf as Btf, type), name, undefined, name);
    return { name, value: formReader(form)(viewOf(now), 0) };
  });
  return { maps: maps.filter((name) => holdsData(instance.map(name))), variables };
}

function holdsData(map: BpfMap): boolean {
  const { keys, values } = map.traits;
  if (values !== "data" || !["slots", "buckets", "trie"].includes(keys)) return false;
  for (const batch of readBatches(map))
    if (keys === "slots" ? batch.values().some(Boolean) : batch.count > 0) return true;
  return false;
}

const LOG2_SOURCE = /log2|> 0xFFFF\) << 4/i;

/** Whether the object's source works out a logarithm to base 2, as bcc's histograms do for their slots. */
export function usesLog2({ btf, programs, subprograms }: ObjectSpec): boolean {
  const lines = [...programs, ...subprograms].flatMap(({ lineInfo }) => lineInfo);
  return lines.some(
    ({ sourceLine, fileName }) =>
      btf &&
      (LOG2_SOURCE.test(btf.string(sourceLine)) || btf.string(fileName).endsWith("bits.bpf.h")),
  );
}
