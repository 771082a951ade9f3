import { FormatError } from "../base/errors";
import { definedMembers } from "../base/records";
import type { Btf } from "../btf/btf";
import { humanCodec } from "../btf/readable/places";
import type { TypeId } from "../btf/types";
import { plainCodec } from "../btf/value/codec";
import type { ValueWriter } from "../btf/value/mask";
import { shapeOf } from "../btf/value/shape";
import { parseJsonInput } from "../text/json-input";
import { type Changes, inputText } from "./origin";
import type { MapSpec, ObjectSpec } from "./types";

/** A global variable, and its place in the map that holds it. */
export interface GlobalVariable {
  readonly name: string;
  readonly type: TypeId;
  readonly map: MapSpec;
  readonly offset: number;
  readonly size: number;
}

/** The variables of every data section. kconfig values are the kernel's, and not among them. */
export function globalVariables({ btf, maps }: ObjectSpec): GlobalVariable[] {
  return maps.flatMap((map) => {
    const section =
      map.globals && map.globals.kind !== "kconfig" && btf?.find(map.globals.section, "datasec");
    if (!btf || !section) return [];
    return btf.expect(section, "datasec").entries.map(({ type: id, offset, size }) => {
      const { name, type } = btf.expect(id, "var");
      return { name, type, map, offset, size };
    });
  });
}

export function findGlobal(spec: ObjectSpec, name: string): GlobalVariable {
  const all = globalVariables(spec);
  const [found, other] = all.filter((variable) => variable.name === name);
  if (other) throw new FormatError(`the object has several variables named '${name}'`);
  if (found) return found;
  // The compiler's own, such as format strings, have a dot in their names.
  const names = all.map((it) => it.name).filter((it) => !it.includes("."));
  const others = spec.btf ? `it has ${names.join(", ") || "none"}` : "it has no BTF";
  throw new FormatError(`the object has no global variable '${name}'; ${others}`);
}

/** A copy of the object in which a global starts with another value, checked against its type. */
export function withGlobal(
  spec: ObjectSpec,
  name: string,
  value: unknown,
  isReadable = false,
): ObjectSpec {
  const { map, offset, size } = findGlobal(spec, name);
  const globals = map.globals as NonNullable<MapSpec["globals"]>;
  const bytes = globals.bytes ? Buffer.from(globals.bytes) : Buffer.alloc(globals.size);
  globalWriter(spec, name, value, isReadable)(bytes.subarray(offset, offset + size));
  const set = [...spec.origin.changes.set, { name, value: inputText(value), human: isReadable }];
  return replaceMap(noting(spec, { set }), map, { ...map, globals: { ...globals, bytes } });
}

/** Writes the members that `value` gives over a variable's bytes. */
export function globalWriter(
  spec: ObjectSpec,
  name: string,
  value: unknown,
  isReadable: boolean,
): ValueWriter {
  const shape = shapeOf(spec.btf as Btf, findGlobal(spec, name).type);
  const { write } = isReadable ? humanCodec(shape, { role: "variable", name }) : plainCodec(shape);
  return (bytes) => write(value, bytes, name);
}

/** The sizes that a map is to have. What is left out stays. */
export interface MapSizes {
  readonly maxEntries?: number | undefined;
  /** The map loses its types, unless that of its value has this size. */
  readonly valueSize?: number | undefined;
}

/** A copy of the object in which a map has other sizes. */
export function withSizes(spec: ObjectSpec, name: string, sizes: MapSizes): ObjectSpec {
  const resizable = spec.maps.filter(
    (it) => !it.structOps && (it.globals?.kind ?? "arena") === "arena",
  );
  const map = resizable.find((it) => it.name === name);
  if (map) {
    const { maxEntries = map.maxEntries, valueSize = map.valueSize } = sizes;
    const types = valueSize === map.valueSize ? {} : { keyType: 0, valueType: 0 };
    const resize = [...spec.origin.changes.resize, definedMembers({ ...sizes, name })];
    return replaceMap(noting(spec, { resize }), map, { ...map, maxEntries, valueSize, ...types });
  }
  const names = resizable.map((it) => it.name).join(", ");
  throw new FormatError(`the object has no map '${name}' to resize; it has ${names || "none"}`);
}

/** A copy of the object with the changes that another has had. */
export function withChanges(
  original: ObjectSpec,
  { set, resize, license, kernelTarget }: Changes,
): ObjectSpec {
  let spec = license === undefined ? original : withLicense(original, license);
  for (const { name, value, human } of set)
    spec = withGlobal(spec, name, parseJsonInput(value), human);
  for (const { name, ...sizes } of resize) spec = withSizes(spec, name, sizes);
  return kernelTarget === undefined ? spec : withKernelTarget(spec, kernelTarget);
}

function noting({ origin, ...spec }: ObjectSpec, changes: Partial<Changes>): ObjectSpec {
  return { ...spec, origin: { ...origin, changes: { ...origin.changes, ...changes } } };
}

function replaceMap(spec: ObjectSpec, old: MapSpec, changed: MapSpec): ObjectSpec {
  return { ...spec, maps: spec.maps.map((map) => (map === old ? changed : map)) };
}

/** A copy of an object that states no license, with this one. What its author has stated is not overridden. */
export function withLicense(spec: ObjectSpec, license: string): ObjectSpec {
  if (!spec.license || spec.license === license) return { ...noting(spec, { license }), license };
  throw new FormatError(`the object states its own license, '${spec.license}'`);
}

const TRAMPOLINE_SECTION = /^((?:fentry|fexit|fsession|fmod_ret)(?:\.s)?)(?:\/.*)?$/;

/** A copy of the object whose fentry, fexit, fsession and fmod_ret programs are for this kernel function. */
export function withKernelTarget(spec: ObjectSpec, name: string): ObjectSpec {
  if (!spec.programs.some(({ section }) => TRAMPOLINE_SECTION.test(section))) {
    throw new FormatError(
      `the object has no fentry, fexit or fmod_ret program to give the target '${name}'`,
    );
  }
  const retargeted = (section: string): string =>
    section.replace(TRAMPOLINE_SECTION, (_, kind) => `${kind}/${name}`);
  return {
    ...noting(spec, { kernelTarget: name }),
    programs: spec.programs.map((it) => ({ ...it, section: retargeted(it.section) })),
  };
}
