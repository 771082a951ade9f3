import { roundUp } from "../base/bytes";
import type { GlobalData, MapDefinition, MapSpec } from "../spec/types";
import * as uapi from "../uapi/bpf";
import type { MapPlan } from "./plan";
import { RelocationError, type TargetKernel } from "./target";

/** The kernel refuses key and value types for these. */
const UNTYPED = new Set(
  `perf_event_array cgroup_array stack_trace array_of_maps hash_of_maps devmap devmap_hash cpumap
  xskmap sockmap sockhash queue stack arena`.split(/\s+/),
);

export function planMap(spec: MapSpec, kernel: TargetKernel): MapPlan {
  const definition = adapt({ ...spec, name: spec.kernelName ?? spec.name }, kernel);
  const { globals } = spec;
  if (!globals) return { spec, definition };
  if (globals.kind === "arena") {
    const bytes = globals.bytes ?? Buffer.alloc(globals.size);
    return { spec, definition, contents: { bytes, offset: arenaOffset(spec, globals, kernel) } };
  }
  const losesMmap = definition.flags & uapi.BPF_F_MMAPABLE && !kernel.supports("mmapable arrays");
  return {
    spec,
    definition: losesMmap
      ? { ...definition, flags: definition.flags & ~uapi.BPF_F_MMAPABLE }
      : definition,
    contents: globals.bytes && { bytes: globals.bytes, offset: 0 },
  };
}

function adapt(definition: MapDefinition, kernel: TargetKernel): MapDefinition {
  const isUntyped = UNTYPED.has(uapi.bpf_map_type_names[definition.type] ?? "");
  return {
    ...definition,
    ...(isUntyped && { keyType: 0, valueType: 0 }),
    maxEntries: capacity(definition, kernel),
    inner: definition.inner && adapt(definition.inner, kernel),
  };
}

function capacity({ type, maxEntries }: MapDefinition, kernel: TargetKernel): number {
  if (type === uapi.BPF_MAP_TYPE_PERF_EVENT_ARRAY) return maxEntries || kernel.possibleCpus();
  if (type !== uapi.BPF_MAP_TYPE_RINGBUF && type !== uapi.BPF_MAP_TYPE_USER_RINGBUF)
    return maxEntries;
  // A ring takes a power of two of pages, and an object cannot know the page size.
  let size = kernel.pageSize();
  while (size < maxEntries) size *= 2;
  return maxEntries === 0 || size >= 2 ** 32 ? maxEntries : size;
}

/** Variables go at the arena's end, away from its null pointer, if an instruction can reach there. */
function arenaOffset(
  { name, maxEntries }: MapSpec,
  { size }: GlobalData,
  kernel: TargetKernel,
): number {
  const room = maxEntries * kernel.pageSize();
  const needed = roundUp(size, kernel.pageSize());
  if (needed > room) {
    throw new RelocationError(
      `the arena '${name}' has ${room} bytes, and its variables need ${needed}`,
    );
  }
  return kernel.supports("wide map offsets") ? room - needed : 0;
}
