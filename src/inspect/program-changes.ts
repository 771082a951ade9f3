import { isDeepStrictEqual } from "node:util";
import { readCString } from "../base/bytes";
import { unlessRefused } from "../base/errors";
import type { Btf } from "../btf/btf";
import { typeSignature } from "../btf/signature";
import { isComposite, LINKAGE_GLOBAL, type TypeId } from "../btf/types";
import { isRecord, namedMembers, type Shape, shapeOf } from "../btf/value/shape";
import { CONTEXT_STRUCTS } from "../relocate/context-arguments";
import { questionOf } from "../relocate/core/question";
import { functionsOf } from "../relocate/link";
import { globalVariables } from "../spec/configure";
import type { ObjectSpec, ProgramSpec } from "../spec/types";
import { BPF_CORE_TYPE_ID_LOCAL } from "../uapi/bpf";
import { signatureOf } from "./definitions";
import { listFunction } from "./listing";

export function went(what: string, from: unknown, to: unknown): string[] {
  return from === to ? [] : [`${what} went from ${from} to ${to}`];
}

export function programChanges(
  ...[old, now]: [[ProgramSpec, ObjectSpec], [ProgramSpec, ObjectSpec]]
): string[] {
  const [before, oldRelocations] = codeOf(...old);
  const [after, newRelocations] = codeOf(...now);
  const isSameCode = isDeepStrictEqual(before, after);
  // Where the instructions are the same, each must have its own constant still.
  const [oldData, newData] = [old, now].map((it) =>
    isSameCode ? ownConstants(...it) : new Set(ownConstants(...it)),
  );
  const data = isDeepStrictEqual(oldData, newData)
    ? []
    : ["its strings or its functions' constants differ"];
  const unnamed = !old[1].btf !== !now[1].btf ? ", or only their names: one build has no BTF" : "";
  const code = isSameCode
    ? relocationChanges(oldRelocations, newRelocations)
    : before.length === after.length
      ? [`its instructions differ${unnamed}`]
      : went("the number of its instructions", before.length, after.length);
  return [
    ...went("its section", old[0].section, now[0].section),
    ...went("autoload", old[0].autoload, now[0].autoload),
    ...(code.length > 0 ? code : retypings(relocatedTypes(...old), relocatedTypes(...now))),
    ...went(
      "its global functions",
      ...([old, now].map((it) => globalPrototypes(...it).join(" ") || "none") as [string, string]),
    ),
    ...data,
    ...(isDeepStrictEqual(allocatedTypes(...old), allocatedTypes(...now))
      ? []
      : ["a type that it allocates differs"]),
  ];
}

function codeOf(program: ProgramSpec, spec: ObjectSpec): [code: string[], relocations: string[]] {
  const all = functionsOf(program, spec).flatMap((it) => listFunction(it, spec).instructions);
  return [
    // A static's number, and a string's place, change with any edit.
    all.map(({ text }) => text.replace(/&\.rodata.*/, "&").replace(/(&.*)\.\d+/, "$1")),
    all.flatMap(({ relocation }, place) => (relocation ? `${place} ${relocation}` : [])),
  ];
}

/** A kernel's member counts only if its type agrees with the one that the object declares. */
function relocatedTypes(program: ProgramSpec, spec: ObjectSpec): string[] {
  const btf = spec.btf as Btf;
  return functionsOf(program, spec)
    .flatMap((it) => it.coreRelocations)
    .flatMap(
      (it) =>
        unlessRefused(() => {
          const { subject, type } = questionOf(btf, it);
          return `${subject} as ${signatureOf(btf, type)}`;
        }) ?? [],
    );
}

function retypings(old: readonly string[], now: readonly string[]): string[] {
  const at = old.findIndex((it, index) => it !== now[index]);
  return went("a CO-RE relocation", old[at], now[at]);
}

function relocationChanges(old: readonly string[], now: readonly string[]): string[] {
  if (old.length !== now.length)
    return went("the number of its CO-RE relocations", old.length, now.length);
  return isDeepStrictEqual(old, now) ? [] : ["its CO-RE relocations differ"];
}

/** A global function or an extension is verified by its prototype and its tags, and a static one with each caller. */
function globalPrototypes(program: ProgramSpec, spec: ObjectSpec): string[] {
  const { btf } = spec;
  const tags = btf ? Array.from(btf.ofKind("decl_tag"), ([, it]) => it) : [];
  return functionsOf(program, spec)
    .slice(/^(freplace|\.text)/.test(program.section) ? 0 : 1)
    .flatMap(({ funcInfo: [first] }) => {
      const own = first && btf?.expect(first.typeId, "func");
      if (!btf || !own || own.linkage !== LINKAGE_GLOBAL) return [];
      const params = btf
        .expect(own.type, "func_proto")
        .params.map(({ type }, i) =>
          [
            typeSignature(btf, type).trim(),
            ...memorySize(btf, type),
            ...tags.flatMap((it) =>
              it.type === first.typeId && it.componentIndex === i ? it.name : [],
            ),
          ].join(" "),
        );
      return `${own.name}(${params.join(", ")})`;
    });
}

/** A caller must pass all that a pointer's struct has, unless that is a context. */
function memorySize(btf: Btf, id: TypeId): string[] {
  const own = id ? btf.resolve(id) : undefined;
  const target = own?.kind === "ptr" && own.type ? btf.resolve(own.type) : undefined;
  return target && isComposite(target) && !Object.values(CONTEXT_STRUCTS).includes(target.name)
    ? [`to ${target.size} bytes`]
    : [];
}

/** An instruction has only the id of a type that the program allocates. */
function allocatedTypes(program: ProgramSpec, spec: ObjectSpec): string[] {
  const layout = (it: Shape): string =>
    isRecord(it)
      ? `${it.size} {${namedMembers(it).map(({ name, offset, shape }) => `${name}@${offset} ${layout(shape)}`)}}`
      : `${it.size}`;
  return functionsOf(program, spec)
    .flatMap((it) => it.coreRelocations)
    .flatMap(({ kind, typeId }) =>
      kind === BPF_CORE_TYPE_ID_LOCAL && spec.btf
        ? (unlessRefused(() => layout(shapeOf(spec.btf as Btf, typeId))) ?? [])
        : [],
    );
}

/** The read-only data that a program refers to, and that is no variable of the file. */
function ownConstants(program: ProgramSpec, spec: ObjectSpec): string[] {
  const variables = globalVariables(spec);
  const references = functionsOf(program, spec).flatMap((it) => it.references);
  return references.flatMap((it) => {
    const map = it.kind === "data" ? spec.maps[it.map] : undefined;
    const bytes = map?.globals?.kind === "rodata" ? map.globals.bytes : undefined;
    if (it.kind !== "data" || !bytes) return [];
    const variable = variables.find(
      (own) => own.map === map && own.offset <= it.offset && it.offset < own.offset + own.size,
    );
    if (variable)
      return variable.name.includes(".")
        ? bytes.toString("hex", variable.offset, variable.offset + variable.size)
        : [];
    // Only a string tells where it ends.
    return map?.globals?.section.includes(".str")
      ? readCString(bytes, it.offset)
      : bytes.toString("hex", it.offset);
  });
}
