import type { Btf } from "../btf/btf";
import { BtfBuilder } from "../btf/builder";
import { type BtfType, LINKAGE_STATIC } from "../btf/types";

/** A part of BTF that older kernels refuse. */
export interface BtfFeature {
  readonly name: string;
  /** The smallest BTF that has it, after one `int` with id 1, for probing a kernel. */
  readonly sample: readonly BtfType[];
  /** What stands in for a type that uses the feature; undefined for any other type. */
  replace(type: BtfType, types: BtfBuilder): BtfType | undefined;
}

const BYTE = { kind: "int", size: 1, encoding: 0, bitOffset: 0, bits: 8 } as const;
const STRUCT = { kind: "struct", hasBitfields: false, members: [] } as const;
const PROTOTYPE: BtfType = { kind: "func_proto", name: "", type: 1, params: [] };
const VARIABLE: BtfType = { kind: "var", name: "v", type: 1, linkage: LINKAGE_STATIC };
const SECTION = { kind: "datasec", size: 4, entries: [{ type: 2, offset: 0, size: 4 }] } as const;
const DECL_TAG = { kind: "decl_tag", name: "t", type: 2, componentIndex: -1 } as const;
const TYPE_TAG = { kind: "type_tag", name: "t", type: 1 } as const;
const ENUM = { name: "e", size: 8, signed: false, values: [] };

const FUNCTIONS: BtfFeature = {
  name: "functions",
  sample: [PROTOTYPE, { kind: "func", name: "f", type: 2, linkage: LINKAGE_STATIC }],
  replace(type) {
    if (type.kind === "func") return { kind: "typedef", name: type.name, type: type.type };
    return type.kind === "func_proto" ? { kind: "enum", ...ENUM, name: "", size: 4 } : undefined;
  },
};

/** Newest first, so that a stand-in which is itself too new is replaced in turn. */
export const BTF_FEATURES: readonly BtfFeature[] = [
  {
    name: "attribute tags",
    sample: [{ ...TYPE_TAG, isAttribute: true }],
    replace: (type) =>
      "isAttribute" in type && type.isAttribute ? { ...type, isAttribute: false } : undefined,
  },
  {
    name: "optional sections",
    sample: [VARIABLE, { ...SECTION, name: "?.data" }],
    replace: (type) =>
      type.kind === "datasec" && type.name.startsWith("?")
        ? { ...type, name: `_${type.name.slice(1)}` }
        : undefined,
  },
  {
    name: "64-bit and signed enums",
    sample: [{ kind: "enum64", ...ENUM }],
    replace(type, types) {
      if (type.kind === "enum" && type.signed) return { ...type, signed: false };
      if (type.kind !== "enum64") return undefined;
      const byte = types.add({ ...BYTE, name: "enum64_placeholder" });
      const members = type.values.map(({ name }) => ({
        name,
        type: byte,
        bitOffset: 0,
        bitSize: 0,
      }));
      return { ...STRUCT, kind: "union", name: type.name, size: type.size, members };
    },
  },
  {
    name: "type tags",
    sample: [{ ...TYPE_TAG, isAttribute: false }],
    replace: (type) =>
      type.kind === "type_tag" ? { kind: "const", name: "", type: type.type } : undefined,
  },
  {
    name: "declaration tags",
    sample: [VARIABLE, { ...DECL_TAG, isAttribute: false }],
    replace: (type) => (type.kind === "decl_tag" ? { ...BYTE, name: "decl_tag" } : undefined),
  },
  {
    name: "floats",
    sample: [{ kind: "float", name: "float", size: 4 }],
    replace: (type) =>
      type.kind === "float" ? { ...STRUCT, name: "", size: type.size } : undefined,
  },
  {
    name: "global functions",
    sample: [PROTOTYPE, { kind: "func", name: "f", type: 2, linkage: 1 }],
    replace: (type) =>
      type.kind === "func" && type.linkage ? { ...type, linkage: LINKAGE_STATIC } : undefined,
  },
  {
    name: "variables",
    sample: [VARIABLE, { ...SECTION, name: ".data" }],
    replace(type, types) {
      if (type.kind === "var") return { ...BYTE, name: type.name };
      if (type.kind !== "datasec") return undefined;
      const members = type.entries.map((entry) => ({
        name: types.type(entry.type).name,
        type: entry.type,
        bitOffset: entry.offset * 8,
        bitSize: 0,
      }));
      return { ...STRUCT, name: type.name.replace(/\W/g, "_"), size: type.size, members };
    },
  },
  FUNCTIONS,
];

export function sampleBtf({ sample }: BtfFeature): Buffer {
  const types = new BtfBuilder();
  for (const type of [{ ...BYTE, name: "int", size: 4, bits: 32 }, ...sample]) types.add(type);
  return types.encode();
}

/** The same BTF, with the same type ids, in terms that a kernel without some features accepts. */
export function downgradeBtf(btf: Btf, missing: readonly BtfFeature[]): Buffer {
  const types = new BtfBuilder(btf);
  for (const feature of missing) {
    for (let id = 1; id < btf.endId; id++) {
      const standIn = feature.replace(types.type(id), types);
      if (standIn) types.replace(id, standIn);
    }
  }
  return types.encode();
}
