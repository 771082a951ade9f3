import { u32Bytes } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import * as asm from "../../insn/assemble";
import { unless } from "../../insn/assemble";
import type { MapPlan } from "../../relocate/plan";
import { isReadOnly } from "../../spec/data-maps";
import type { MapDefinition, MapSpec } from "../../spec/types";
import * as uapi from "../../uapi/bpf";
import { map_create_attr, map_elem_attr } from "../../uapi/bpf-attr";
import {
  address,
  CONTEXT,
  type LoaderWriter,
  R0,
  R1,
  R2,
  R3,
  returnIfFailed,
  save,
  systemCall,
} from "./writer";

/** Emits the steps for maps. Numbers that are called fds are their places in the loader's data. */
export class MapSteps {
  /** Where the data has each section's first value, by its map's index. It lacks some that are all zeros. */
  readonly initialValues = new Map<number, number>();

  constructor(
    private readonly writer: LoaderWriter,
    private readonly btfFd: number | undefined,
    /** Whether the context may change sizes and first values, which no signature would cover. */
    private readonly isAdjustable: boolean,
  ) {}

  create(plan: MapPlan, index: number, fd: number): void {
    const { writer } = this;
    writer.results.push({ storedAt: fd, inContext: writer.context.mapFd(index) });
    writer.begin({ action: `create map '${plan.spec.name}'` });
    const maxEntries = this.isAdjustable ? writer.context.maxEntries(index) : undefined;
    this.createOne(plan.definition, fd, maxEntries);
    this.fill(plan, index, fd);
  }

  /** Puts the maps or programs that a map starts with into it. */
  fillSlots(map: MapSpec, fd: number, find: (name: string) => number | undefined): void {
    for (const [slot, name] of map.slots ?? []) {
      const value = find(name);
      if (value === undefined) continue;
      if (map.keySize !== 4) throw new FormatError(`map '${map.name}': 'values' needs 4-byte keys`);
      this.writer.begin({ action: `put '${name}' into slot ${slot} of map '${map.name}'` });
      this.update(fd, slot, value);
    }
  }

  private createOne(definition: MapDefinition, fd: number, maxEntries?: number): void {
    const { writer, btfFd } = this;
    const { keyType, valueType, inner } = definition;
    const template = inner && writer.addTemporaryFd();
    if (inner) this.createOne(inner, template as number);
    const hasTypes = btfFd !== undefined && (keyType > 0 || valueType > 0);
    const attributes = writer.struct(map_create_attr, {
      map_type: definition.type,
      map_name: definition.name.replace(/[^\w.]/g, "_"),
      key_size: definition.keySize,
      value_size: definition.valueSize,
      max_entries: definition.maxEntries,
      map_flags: definition.flags,
      numa_node: definition.numaNode,
      map_extra: definition.extra,
      inner_map_fd: template === undefined ? 0 : { storedAt: template },
      ...(hasTypes && {
        btf_fd: { storedAt: btfFd },
        btf_key_type_id: keyType,
        btf_value_type_id: valueType,
      }),
    });
    const set = (field: keyof typeof map_create_attr.fields): asm.Statement =>
      save(4, attributes + map_create_attr.fields[field][1], R0);
    if (maxEntries !== undefined)
      writer.emit(
        asm.load(4, R0, CONTEXT, maxEntries),
        unless([R0, uapi.BPF_JEQ, 0], set("max_entries")),
      );

    const attempt = systemCall(uapi.BPF_MAP_CREATE, map_create_attr, attributes);
    writer.emit(attempt);
    if (hasTypes) {
      // Many kinds of map take no types, and which ones depends on the kernel.
      const dropTypes = [set("btf_fd"), set("btf_key_type_id"), set("btf_value_type_id")];
      writer.emit(unless([R0, uapi.BPF_JSGE, 0], asm.moveConstant(R0, 0), ...dropTypes, attempt));
    }
    writer.emit(returnIfFailed, save(4, fd, R0));
  }

  private fill({ spec, definition, contents }: MapPlan, index: number, fd: number): void {
    const { writer } = this;
    const { globals } = spec;
    if (!globals) return;
    const isPerCpu = globals.kind === "percpu";
    const isSettable = this.isAdjustable && (isPerCpu || definition.flags & uapi.BPF_F_MMAPABLE);
    writer.begin({ action: `fill map '${spec.name}'` });
    if (contents || isSettable) {
      const value = contents ? writer.add(contents.bytes) : writer.reserve(definition.valueSize);
      if (contents) this.initialValues.set(index, value);
      if (isSettable) {
        const copy = [address(R1, value), asm.moveConstant(R2, definition.valueSize)];
        writer.emit(
          asm.load(8, R3, CONTEXT, writer.context.initialValue(index)),
          unless([R3, uapi.BPF_JEQ, 0], ...copy, asm.callHelper("copy_from_user"), returnIfFailed),
        );
      }
      this.update(fd, 0, value, isPerCpu ? uapi.BPF_F_ALL_CPUS : 0);
    }
    if (isReadOnly(globals))
      writer.call(uapi.BPF_MAP_FREEZE, map_elem_attr, { map_fd: { storedAt: fd } });
  }

  private update(fd: number, key: number, value: number, flags = 0): void {
    this.writer.call(uapi.BPF_MAP_UPDATE_ELEM, map_elem_attr, {
      map_fd: { storedAt: fd },
      key: { addressOf: this.writer.add(u32Bytes(key)) },
      value: { addressOf: value },
      flags,
    });
  }
}
