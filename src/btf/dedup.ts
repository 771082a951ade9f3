import { FormatError } from "../base/errors";
import { MAX_DEDUP_PASSES, MAX_TYPE_DEPTH } from "../base/limits";
import type { Btf } from "./btf";
import { splitBtf } from "./builder";
import { refinePartition } from "./partition";
import { mapReferences, ownTypes, referencesOf } from "./references";
import { type BtfKind, type BtfType, isComposite, isEnum, type TypeId } from "./types";

export interface Deduplicated {
  readonly types: readonly BtfType[];
  /** The id that a type of the input has now. */
  newId(id: TypeId): TypeId;
}

/** Kinds that are nothing but a way to reach other types. */
const LINKS: ReadonlySet<BtfKind> = new Set<BtfKind>([
  "ptr",
  "const",
  "volatile",
  "restrict",
  "type_tag",
  "decl_tag",
  "array",
  "func",
  "func_proto",
]);

/**
 * Keeps one of each set of types that cannot be told apart however far their references are
 * followed, and replaces a forward declaration with its definition if there is only one.
 * The ids of `types` start at 1, or follow those of `base`, whose types are preferred.
 */
export function deduplicate(types: readonly BtfType[], base?: Btf): Deduplicated {
  const firstId = base?.endId ?? 1;
  const inherited = base ? ownTypes(base) : [];
  const all: BtfType[] = [{ kind: "void", name: "" } as BtfType].concat(inherited, types);
  const { classes, forwards } = classify(all, firstId);
  const representatives = chooseRepresentatives(all, firstId, classes, forwards);

  const kept: TypeId[] = [];
  const renumbered = new Uint32Array(all.length);
  for (let id = 0; id < all.length; id++) {
    if (id < firstId) renumbered[id] = id;
    else if (representatives.get(classes[id] as number) === id)
      renumbered[id] = firstId + kept.push(id) - 1;
  }
  const newId = (id: TypeId): TypeId => {
    if (id < firstId) return id;
    return renumbered[
      representatives.get(classes[forwards.get(id) ?? id] as number) as TypeId
    ] as TypeId;
  };
  return { types: kept.map((id) => mapReferences(all[id] as BtfType, newId)), newId };
}

/**
 * One split BTF with the types of several, all of which continue `base`.
 * @throws FormatError if the types are malformed or past a limit.
 * @kernel none
 */
export function mergeSplitBtf(parts: readonly Btf[], base: Btf): Btf {
  const types: BtfType[] = [];
  for (const part of parts) {
    const shift = types.length;
    const moved = (id: TypeId): TypeId => (id < base.endId ? id : id + shift);
    for (const type of ownTypes(part)) types.push(mapReferences(type, moved));
  }
  return splitBtf(deduplicate(types, base).types, base);
}

/**
 * Whether two definitions are equal can depend on a forward declaration inside them. So each is
 * first taken for its first definition, and taken back if the definitions then turn out to differ.
 */
function classify(
  all: readonly BtfType[],
  firstId: TypeId,
): { classes: number[]; forwards: Map<TypeId, TypeId> } {
  const definitions = new Map<string, TypeId[]>();
  for (let id = 0; id < all.length; id++) {
    const type = all[id] as BtfType;
    if (type.name === "" || isForward(type) || !(isComposite(type) || isEnum(type))) continue;
    const namesakes = definitions.get(tagOf(type));
    if (namesakes) namesakes.push(id);
    else definitions.set(tagOf(type), [id]);
  }
  const forwards = new Map<TypeId, TypeId>();
  for (let id = firstId; id < all.length; id++) {
    const type = all[id] as BtfType;
    const first = isForward(type) ? definitions.get(tagOf(type))?.[0] : undefined;
    if (first !== undefined) forwards.set(id, first);
  }

  const shapes = classesByShape(all, firstId);
  const references = all.map(referencesOf);
  const size = references.reduce((sum, ids) => sum + 1 + ids.length, 0);
  let remaining = MAX_DEDUP_PASSES * size;
  const spend = (steps: number): void => {
    remaining -= steps;
    if (remaining < 0) throw new FormatError("the BTF types are too intricate to de-duplicate");
  };
  for (;;) {
    const classes = [...shapes];
    refinePartition(
      classes,
      forwards.size > 0
        ? references.map((ids) => ids.map((id) => forwards.get(id) ?? id))
        : references,
      spend,
    );
    const assumed = forwards.size;
    const ambiguous = new Set<TypeId | undefined>();
    for (const [first = 0, ...others] of definitions.values()) {
      if (others.some((id) => classes[id] !== classes[first])) ambiguous.add(first);
    }
    for (const [id, first] of forwards) if (ambiguous.has(first)) forwards.delete(id);
    if (forwards.size === assumed) return { classes, forwards };
  }
}

function classesByShape(all: readonly BtfType[], firstId: TypeId): number[] {
  const ownNames = new Set(all.slice(firstId).map(({ name }) => name));
  const known = new Map<string, number>();
  let count = 0;
  return all.map((type) => {
    // Two variables stay two, however alike they are.
    if (type.kind === "var" || type.kind === "datasec" || !ownNames.has(type.name)) return count++;
    const shape = shapeOf(type);
    if (!known.has(shape)) known.set(shape, count++);
    return known.get(shape) as number;
  });
}

/** All of a type but its references. No name holds a NUL. */
function shapeOf(type: BtfType): string {
  const start = `${type.kind}\0${type.name}\0`;
  switch (type.kind) {
    case "int":
      return start + [type.size, type.encoding, type.bitOffset, type.bits].join();
    case "float":
      return start + type.size;
    case "array":
      return start + type.length;
    case "struct":
    case "union": {
      const members = type.members.map((it) => `\0${it.bitOffset},${it.bitSize},${it.name}`);
      return `${start}${type.size},${type.hasBitfields}${members.join("")}`;
    }
    case "enum":
    case "enum64": {
      const values = type.values.map((it) => `\0${it.value},${it.name}`);
      return `${start}${type.size},${type.signed}${values.join("")}`;
    }
    case "fwd":
      return start + type.isUnion;
    case "func":
      return start + type.linkage;
    case "func_proto":
      return start + type.params.map((it) => `\0${it.name}`).join("");
    case "decl_tag":
      return `${start}${type.componentIndex},${type.isAttribute}`;
    case "type_tag":
      return start + type.isAttribute;
    default:
      return start;
  }
}

/**
 * The type that stands for each class. It is the one that libbpf keeps, so that ids agree with
 * bpftool's: the first, where a link counts as coming just before the first link that uses it.
 */
function chooseRepresentatives(
  all: readonly BtfType[],
  firstId: TypeId,
  classes: readonly number[],
  forwards: ReadonlyMap<TypeId, TypeId>,
): Map<number, TypeId> {
  const representatives = new Map<number, TypeId>();
  const seen = new Uint8Array(all.length);
  const offer = (id: TypeId, depth: number): void => {
    const type = all[id] as BtfType;
    if (seen[id] || forwards.has(id)) return;
    if (depth > MAX_TYPE_DEPTH)
      throw new FormatError(`'${type.name}' is cyclic, or nested more than ${MAX_TYPE_DEPTH} deep`);
    if (id >= firstId && LINKS.has(type.kind)) {
      for (const target of referencesOf(type)) {
        if (LINKS.has((all[target] as BtfType).kind)) offer(target, depth + 1);
      }
    }
    seen[id] = 1;
    if (!representatives.has(classes[id] as number)) representatives.set(classes[id] as number, id);
  };
  for (let id = 0; id < all.length; id++) offer(id, 0);
  return representatives;
}

function isForward(type: BtfType): boolean {
  return type.kind === "fwd" || (isEnum(type) && type.values.length === 0);
}

function tagOf(type: BtfType): string {
  if (type.kind === "fwd") return `${type.isUnion ? "union" : "struct"} ${type.name}`;
  return `${isEnum(type) ? "enum" : type.kind} ${type.name}`;
}
