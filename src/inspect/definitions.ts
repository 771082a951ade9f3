// The types that matter to a loader or a reader of events, although no map or variable holds one.

import { unlessRefused } from "../base/errors";
import type { Btf } from "../btf/btf";
import { typeSignature } from "../btf/signature";
import { isComposite, isEnum, type TypeId } from "../btf/types";
import { bufferWrites } from "../spec/buffer-writes";
import { globalVariables } from "../spec/configure";
import { RecordEvidence } from "../spec/record-evidence";
import type { ObjectSpec } from "../spec/types";
import { BPF_CORE_TYPE_MATCHES } from "../uapi/bpf";
import type { Setting } from "./settings";

/** Those of events, and those that a variable points to or that CO-RE is to match, with the types in them. */
export function definitionsOf(spec: ObjectSpec): Setting[] {
  const { btf } = spec;
  if (!btf) return [];
  const pointees = globalVariables(spec).flatMap(({ type }) => {
    const own = btf.resolve(type);
    return own.kind === "ptr" ? own.type : [];
  });
  const matched = [...spec.programs, ...spec.subprograms]
    .flatMap((it) => it.coreRelocations)
    .flatMap(({ kind, typeId }) => (kind === BPF_CORE_TYPE_MATCHES ? typeId : []));
  const records = spec.maps.flatMap((it) => it.recordType ?? []);
  const declared = definitionsFrom(btf, [...pointees, ...matched, ...records]);

  // An event's struct is mostly in the DWARF alone.
  const evidence = new RecordEvidence(spec, spec, undefined);
  const sent = bufferWrites(spec)
    .flatMap((it) => unlessRefused(() => evidence.typeOf(it)) ?? [])
    .flatMap((it) => definitionsFrom(it.btf, [it.typeId], it.name));
  return [...declared, ...sent.filter(({ name }) => !declared.some((it) => it.name === name))];
}

function definitionsFrom(btf: Btf, roots: readonly TypeId[], unnamed = "(anon)"): Setting[] {
  const paths = new Map<TypeId, string>();
  const note = (id: TypeId, path: string): void => {
    if (id !== 0 && !paths.has(id)) paths.set(id, btf.type(id).name || path);
  };
  for (const id of roots) note(id, unnamed);
  const definitions: Setting[] = [];
  for (const [id, name] of paths) {
    const type = btf.type(id);
    if (isComposite(type)) {
      for (const it of type.members) note(it.type, `${name}.${it.name}`);
      const members = type.members.map(
        (it) =>
          `${signatureOf(btf, it.type)} ${it.name}${it.bitSize ? `:${it.bitSize}` : ""} at ${it.bitOffset / 8}`,
      );
      definitions.push({ name, text: `{${members.join("; ")}} of ${type.size} bytes` });
    } else if (isEnum(type))
      definitions.push({ name, text: type.values.map((it) => `${it.name}=${it.value}`).join(" ") });
    else if (type.kind !== "ptr" && "type" in type) note(type.type, name);
  }
  return definitions;
}

/** A prototype is without the names of its parameters, which a kernel does not compare. */
export function signatureOf(btf: Btf, id: TypeId): string {
  if (id === 0) return "void";
  const type = btf.resolve(id);
  const prototype = type.kind === "func" ? btf.resolve(type.type) : type;
  if (prototype.kind !== "func_proto") return typeSignature(btf, btf.resolveId(id)).trim();
  const [result, ...params] = [prototype, ...prototype.params].map((it) =>
    it.type === 0 ? "void" : typeSignature(btf, btf.resolveId(it.type)).trim(),
  );
  return `${result} (${params.join(", ")})`;
}
