import { isUtf8 } from "node:buffer";
import { cpus } from "node:os";
import { unlessRefused } from "../base/errors";
import { definedMembers, groupBy } from "../base/records";
import type { Btf } from "../btf/btf";
import { humanCodec } from "../btf/readable/places";
import { typeSignature } from "../btf/signature";
import { decodeWhole, plainCodec } from "../btf/value/codec";
import type { Value } from "../btf/value/decode";
import { bytesShape, isRecord, type Shape, shapeOf } from "../btf/value/shape";
import { instructionCount } from "../insn/instruction";
import { estimateMapMemory, type MemoryFigure } from "../map/memory";
import { mapTypeName } from "../map/traits";
import type { SomeBindings } from "../object/bindings";
import type { BpfObject } from "../object/object";
import { functionsOf } from "../relocate/link";
import { type GlobalVariable, globalVariables } from "../spec/configure";
import { sectionMeaning } from "../spec/sections";
import type { MapSpec, ObjectSpec } from "../spec/types";
import { bpf_prog_type_names } from "../uapi/bpf";
import { relocationText } from "./listing";

export type ObjectContents = {
  readonly license: string;
  readonly programs: readonly {
    readonly name: string;
    readonly section: string;
    readonly type?: string | undefined;
    readonly autoload: boolean;
    /** With those of the functions that it calls. */
    readonly instructions: number;
  }[];
  /** `memory` is what a map takes when it is created, and `memory_when_full` what it can come to. */
  readonly maps: readonly (MemoryFigure & {
    readonly name: string;
    readonly type: string;
    /** A type's name, or a size such as `4B`. */
    readonly key: string;
    readonly value: string;
    readonly max_entries: number;
    readonly flags: number;
    readonly pinned: boolean;
    readonly memory_when_full: number;
  })[];
  readonly variables: readonly {
    readonly name: string;
    readonly section: string;
    readonly type: string;
    readonly value?: Value | undefined;
  }[];
  readonly externs: readonly {
    readonly name: string;
    readonly kind: "kconfig" | "variable" | "function";
    readonly weak: boolean;
  }[];
  readonly relocations: readonly { readonly relocation: string; readonly count: number }[];
};

export interface ContentsOptions {
  /** For the memory of per-CPU maps. The default is this machine's number. */
  readonly cpus?: number | undefined;
  /** Values are as people read them. */
  readonly human?: boolean | undefined;
}

/** A larger variable is a buffer, and has no value worth showing. */
const LARGEST_SHOWN = 4096;

/**
 * What an object has in it. It loads nothing.
 * @throws FormatError if its types are damaged.
 * @kernel none
 */
export function describeObject(
  object: BpfObject<SomeBindings>,
  options: ContentsOptions = {},
): ObjectContents {
  const { spec } = object;
  const { btf } = spec;
  const all = [...spec.programs, ...spec.subprograms].flatMap((it) =>
    it.coreRelocations.map((relocation) => relocationText(btf as Btf, relocation)),
  );
  return {
    license: spec.license,
    programs: spec.programs.map((it) => ({
      ...{
        name: it.name,
        section: it.section,
        type: bpf_prog_type_names[sectionMeaning(it.typeSection ?? it.section)?.type ?? -1],
      },
      autoload: it.autoload,
      instructions: functionsOf(it, spec).reduce(
        (sum, { code }) => sum + instructionCount(code),
        0,
      ),
    })),
    maps: spec.maps.map((it) => describeMap(it, btf, options.cpus ?? (cpus().length || 1))),
    variables: globalVariables(spec).map((it) =>
      definedMembers({
        ...{
          name: it.name,
          section: it.map.globals?.section ?? "",
          type: typeSignature(btf as Btf, it.type).trimEnd(),
        },
        value: it.size > LARGEST_SHOWN ? undefined : startingValue(spec, it, options.human),
      }),
    ),
    externs: spec.externs.map(({ name, kind, weak }) => ({ name, kind, weak })),
    relocations: Array.from(
      groupBy(all, (it) => it),
      ([relocation, { length: count }]) => ({ relocation, count }),
    ),
  };
}

export function startingValue(
  { btf }: ObjectSpec,
  { name, type, map, offset, size }: GlobalVariable,
  human = false,
): Value | undefined {
  const bytes = map.globals?.bytes?.subarray(offset, offset + size) ?? Buffer.alloc(size);
  return unlessRefused(() => {
    const shape = shapeOf(btf as Btf, type);
    return decodeWhole(
      human
        ? humanCodec(shape, { role: "variable", name })
        : plainCodec(withoutFalseText(shape, bytes)),
      bytes,
    );
  });
}

/** An array of char may be an address or a table, which would lose all that follows its first zero. */
function withoutFalseText(shape: Shape, bytes: Buffer): Shape {
  if (isRecord(shape)) {
    const members = shape.members.map((it) => ({
      ...it,
      shape: withoutFalseText(it.shape, bytes.subarray(it.offset)),
    }));
    return { ...shape, members };
  }
  if (shape.kind !== "array" || !shape.isText) return shape;
  const own = bytes.subarray(0, shape.size);
  const isText = isUtf8(own) && /^[\P{Cc}\s]*\0*$/u.test(own.toString());
  return isText ? shape : bytesShape(shape.size);
}

function describeMap(
  map: MapSpec,
  btf: Btf | undefined,
  cpuCount: number,
): ObjectContents["maps"][number] {
  const { name, keySize, valueSize, flags, keyType, valueType } = map;
  const type = mapTypeName(map.type);
  const maxEntries = map.maxEntries || (type === "perf_event_array" ? cpuCount : 0);
  const memory = (entries: number): MemoryFigure =>
    estimateMapMemory(
      { type, keySize, valueSize, maxEntries, flags, entries },
      { cpus: cpuCount, pageSize: 4096 },
    );
  const part = (id: number, size: number): string =>
    btf && id && !map.globals ? typeSignature(btf, id).trimEnd() : `${size}B`;
  return {
    ...{
      name,
      type,
      key: part(keyType, keySize),
      value: part(valueType, valueSize),
      max_entries: maxEntries,
      flags,
    },
    ...{
      pinned: map.pinByName ?? false,
      ...memory(0),
      memory_when_full: memory(maxEntries).memory,
    },
  };
}
