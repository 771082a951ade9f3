import { existsSync } from "node:fs";
import { pageSize } from "../../../native-shims/libc";
import { u32Bytes } from "../../base/bytes";
import { ifPossible, within } from "../../base/errors";
import { DEFAULT_BPFFS, pinFileName } from "../../host/bpffs/pin-transaction";
import { whyNotCreated } from "../../map/creation-rules";
import { BpfMap } from "../../map/map";
import type { LoadPlan, MapPlan } from "../../relocate/plan";
import { isReadOnly } from "../../spec/data-maps";
import type { MapDefinition, MapSpec } from "../../spec/types";
import type { MapAttributes } from "../../sys/create";
import type { Fd } from "../../sys/fd";
import { freezeMap, updateElement } from "../../sys/map-elements";
import { Mapping } from "../../sys/mmap";
import { explained } from "../../sys/refusal";
import type { Resources } from "../../sys/resources";
import * as uapi from "../../uapi/bpf";
import { LoadError, offloadPlace, step } from "../errors";
import { checkReuse, openCompatible } from "./reuse";
import type { LoadSession } from "./session";

export interface LoadedMap {
  readonly spec: MapSpec;
  readonly map: BpfMap;
  /** Whether the map existed before: it was given in the options, or found pinned by name. */
  readonly reused: boolean;
  /** For a map that asks to be pinned by name: where, and whether it was there already. */
  readonly namedPin: { readonly path: string; readonly exists: boolean } | undefined;
  /** For a struct_ops map: the value that registers it when written at key 0. */
  readonly structOpsValue?: Buffer;
}

/** Creates or reuses every map of the plan. `owner` gets the handles. */
export function openMaps(
  plan: LoadPlan,
  session: LoadSession,
  owner: Resources,
): (LoadedMap | undefined)[] {
  const { maps: given = new Map<string, BpfMap>(), pinRoot = DEFAULT_BPFFS } = session.options;
  for (const key of given.keys()) {
    if (!plan.spec.maps.some(({ name }) => key === name)) {
      throw new LoadError(`the object has no map '${key}' to replace`);
    }
  }
  return plan.maps.map((planned) => {
    if (!planned) return undefined;
    const { spec } = planned;
    return within(`map '${spec.name}'`, () => {
      const parts = [pinRoot, ...(spec.pinDirectories ?? []), pinFileName(spec.name)];
      const path = spec.pinByName && pinRoot ? parts.join("/") : undefined;
      const pinned =
        path && existsSync(path) ? openCompatible(path, planned.definition, owner) : undefined;
      const namedPin = path ? { path, exists: pinned !== undefined } : undefined;
      const replacement = given.get(spec.name);
      const existing = pinned ?? (replacement && owner.add(new BpfMap(replacement.fd.duplicate())));
      const map = existing ?? owner.add(new BpfMap(create(planned.definition, planned, session)));
      if (!existing) step("fill it", () => fill(map.fd, planned, session));
      const warning = existing && checkReuse(existing, planned, plan.spec.btf);
      if (warning) session.options.onWarning?.(warning);
      return { spec, map, reused: existing !== undefined, namedPin };
    });
  });
}

/** Puts the maps or programs that a new map starts with into it. */
export function fillSlots({ spec, map }: LoadedMap, find: (name: string) => Fd | undefined): void {
  for (const [slot, name] of spec.slots ?? []) {
    const fd = find(name);
    if (!fd) continue;
    if (spec.keySize !== 4) throw new LoadError(`map '${spec.name}': 'values' needs 4-byte keys`);
    step(`put '${name}' into slot ${slot} of map '${spec.name}'`, () =>
      updateElement(map.fd, u32Bytes(slot), u32Bytes(fd.number)),
    );
  }
}

function create(definition: MapDefinition, plan: MapPlan | undefined, session: LoadSession): Fd {
  const { factory, options, btf } = session;
  const { type, keyType, valueType, inner } = definition;
  using template = inner && within("its inner map", () => create(inner, undefined, session));
  const kernelType = plan?.structOps?.valueType;
  const attributes: MapAttributes = {
    map_type: type,
    map_name: definition.name.replace(/[^\w.]/g, "_"),
    key_size: definition.keySize,
    value_size: definition.valueSize,
    max_entries: definition.maxEntries,
    map_flags: definition.flags | (kernelType?.module ? uapi.BPF_F_VTYPE_BTF_OBJ_FD : 0),
    numa_node: definition.numaNode,
    map_extra: definition.extra,
    inner_map_fd: template?.number,
    map_ifindex: plan && type !== uapi.BPF_MAP_TYPE_PERF_EVENT_ARRAY ? options.offloadDevice : 0,
    btf_fd: kernelType && btf?.number,
    btf_vmlinux_value_type_id: kernelType?.id,
    value_type_btf_obj_fd: session.moduleFd(kernelType?.module),
  };

  const hasTypes = btf !== undefined && (keyType > 0 || valueType > 0);
  const types = { btf_fd: btf?.number, btf_key_type_id: keyType, btf_value_type_id: valueType };
  const typed = hasTypes ? ifPossible(() => factory.map({ ...attributes, ...types })) : undefined;
  if (typed) return typed;
  const name = uapi.bpf_map_type_names[type] ?? `type ${type}`;
  const shape = `${name}, key ${definition.keySize}B, value ${definition.valueSize}B, max_entries ${definition.maxEntries}`;
  const isNetwork = /^(devmap|sock|xskmap)/.test(name);
  const place = offloadPlace(attributes.map_ifindex);
  const createUntyped = (): Fd =>
    explained(
      () => factory.map(attributes),
      (errno) => whyNotCreated({ ...attributes, ...(hasTypes && types) }, errno),
    );
  const untyped = step(`create it${place} (${shape})`, createUntyped, [
    "CAP_BPF",
    ...(isNetwork ? (["CAP_NET_ADMIN"] as const) : []),
  ]);
  // No kernel takes types for a program array, so that is not worth a word.
  if (hasTypes && type !== uapi.BPF_MAP_TYPE_PROG_ARRAY) {
    options.onWarning?.(`map '${definition.name}': the kernel refused its types, so it has none`);
  }
  return untyped;
}

function fill(fd: Fd, { spec, definition, contents }: MapPlan, { temporaries }: LoadSession): void {
  if (definition.type === uapi.BPF_MAP_TYPE_ARENA) {
    // The verifier needs the arena's address in user space, which it has only once it is mapped.
    const length = definition.maxEntries * pageSize();
    const arena = temporaries.add(
      new Mapping(fd, { length, writable: true, address: definition.extra }),
    );
    if (contents) arena.view(contents.offset, contents.bytes.length).set(contents.bytes);
    return;
  }
  const flags = spec.globals?.kind === "percpu" ? uapi.BPF_F_ALL_CPUS : 0;
  if (contents) updateElement(fd, u32Bytes(0), contents.bytes, flags);
  if (spec.globals && isReadOnly(spec.globals)) freezeMap(fd);
}
