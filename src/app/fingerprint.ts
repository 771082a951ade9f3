import { createHash } from "node:crypto";
import type { LoaderOptions } from "../object/load/options";
import { Program } from "../program/program";
import type { ObjectSpec } from "../spec/types";
import type { MapRecord } from "./store/record";

/** A hash of all that decides what is loaded: the object as configured, and the loader's options. */
export function fingerprint(
  spec: ObjectSpec,
  maps: readonly MapRecord[],
  options: LoaderOptions & { readonly only?: readonly string[] | undefined },
  reset: readonly string[],
): string {
  const hash = createHash("sha256");
  const add = (facts: unknown, bytes?: Uint8Array): void => {
    hash.update(JSON.stringify([facts, bytes?.length]));
    if (bytes) hash.update(bytes);
  };
  add(spec.license, spec.btf?.bytes);
  for (const { name, code, references, coreRelocations } of [...spec.programs, ...spec.subprograms])
    add([name, references, coreRelocations], code);
  add(spec.programs.map(({ section, autoload }) => [section, autoload]));
  // The name of a section's map comes from the file's, and the same object may have another.
  for (const [index, map] of maps.entries())
    add({ ...map, name: map.section?.name ?? map.name }, spec.maps[index]?.globals?.bytes);
  const { type, only, target, kernelBtf, offloadDevice, xdpMetadataDevice } = options;
  add([type, only?.toSorted(), reset.toSorted(), offloadDevice, xdpMetadataDevice]);
  add(JSON.stringify(target, (_, it) => (it instanceof Program ? it.info().id : it)));
  if (options.coverage) add("coverage");
  if (typeof kernelBtf === "string") add(kernelBtf);
  else add(null, kernelBtf?.bytes);
  return hash.digest("hex");
}
