import { FormatError } from "../base/errors";
import { MAX_TYPE_DEPTH } from "../base/limits";
import type { Btf } from "./btf";
import { splitBtf } from "./builder";
import { mapReferences, ownTypes } from "./references";
import { type BtfKind, type BtfType, isComposite, isEnum, type TypeId } from "./types";

/**
 * Moves a module's BTF from the reduced base that it carries (.BTF.base), where a type is little
 * more than a name and a size, onto a kernel's real types.
 */
export function rebase(btf: Btf, base: Btf): Btf {
  const types = ownTypes(btf);
  const embedded = new Set(
    types.filter(isComposite).flatMap(({ members }) => members.map(({ type }) => held(btf, type))),
  );
  const counterparts = [0];
  for (let id = 1; id < btf.firstId; id++) {
    counterparts.push(counterpart(btf.type(id), embedded.has(id), base));
  }
  const moved = (id: TypeId): TypeId => counterparts[id] ?? id - btf.firstId + base.endId;
  return splitBtf(
    types.map((type) => mapReferences(type, moved)),
    base,
  );
}

/** The type that a member holds by value, alone or as an array. */
function held(btf: Btf, member: TypeId): TypeId {
  for (let id = member, depth = 0; depth < MAX_TYPE_DEPTH; depth++) {
    const type = btf.resolve(id);
    if (type.kind !== "array") return btf.resolveId(id);
    id = type.type;
  }
  throw btf.nestedTooDeeply(member);
}

function counterpart(wanted: BtfType, isEmbedded: boolean, base: Btf): TypeId {
  const namesakes = kindsFor(wanted)
    .flatMap((kind) => base.findFlavours(wanted.name, kind))
    .filter((id) => base.type(id).name === wanted.name);
  // A struct that the module only points to may have grown, unless its size must tell it apart.
  const sizeMatters = !isComposite(wanted) || isEmbedded || namesakes.length > 1;
  const [match, ...others] = namesakes.filter((id) => {
    const type = base.type(id);
    if (wanted.kind === "fwd") return type.kind !== "fwd" || type.isUnion === wanted.isUnion;
    if (wanted.kind === "int" && type.kind === "int" && wanted.encoding !== type.encoding) {
      return false;
    }
    return !sizeMatters || ("size" in wanted && "size" in type && wanted.size === type.size);
  });
  if (match !== undefined && others.length === 0) return match;
  const count = match === undefined ? "no match" : "several matches";
  throw new FormatError(`${wanted.kind} ${wanted.name} of .BTF.base has ${count} in the base BTF`);
}

function kindsFor(type: BtfType): BtfKind[] {
  if (type.kind === "fwd") return ["fwd", type.isUnion ? "union" : "struct"];
  return isEnum(type) ? ["enum", "enum64"] : [type.kind];
}
