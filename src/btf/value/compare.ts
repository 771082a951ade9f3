import { isPadding } from "./guess";
import { type IntegerShape, isRecord, namedMembers, type RecordShape, type Shape } from "./shape";

/** Where two types first lay their bytes out differently. Undefined if they agree. `path` names the value. */
export function layoutDifference(found: Shape, wanted: Shape, path: string): string | undefined {
  if (found.size !== wanted.size) return `${path} has ${found.size} bytes, not ${wanted.size}`;
  if (isRecord(found) && isRecord(wanted)) return memberDifference(found, wanted, path);
  if (found.kind === "array" && wanted.kind === "array") {
    return layoutDifference(found.element, wanted.element, `${path}[0]`);
  }
  if (found.kind !== wanted.kind) return `${path} is of the kind ${found.kind}, not ${wanted.kind}`;
  const hasOtherBits =
    found.kind === "integer" &&
    wanted.kind === "integer" &&
    (found.bitOffset !== wanted.bitOffset || found.bits !== wanted.bits);
  return hasOtherBits ? `${path} takes other bits` : undefined;
}

/** A member that both types have, and that the same bytes would give a wrong value. */
export function layoutConflict(found: Shape, wanted: Shape, path: string): string | undefined {
  if (found.kind === "array" && wanted.kind === "array")
    return layoutConflict(found.element, wanted.element, `${path}[0]`);
  if (found.kind === "integer" && wanted.kind === "integer") return renumbered(found, wanted, path);
  if (!isRecord(found) || !isRecord(wanted)) return undefined;
  const members = new Map(namedMembers(found).map((it) => [it.name, it]));
  for (const { name, offset, shape } of namedMembers(wanted)) {
    const member = members.get(name);
    // What is left of the padding moves when a new member takes its start.
    if (!member || isPadding(name)) continue;
    const conflict =
      member.offset === offset
        ? layoutConflict(member.shape, shape, `${path}.${name}`)
        : `${path}.${name} is at offset ${member.offset}, not ${offset}`;
    if (conflict) return conflict;
  }
  return undefined;
}

function renumbered(found: IntegerShape, wanted: IntegerShape, path: string): string | undefined {
  if (found.bitOffset !== wanted.bitOffset) return `${path} takes other bits`;
  const values = new Map(wanted.enumerators.map(({ name, value }) => [name, value]));
  // An enumerator that stays the last as others are added counts them, and is in no entry.
  const last = wanted.enumerators.at(-1)?.name;
  const isBound =
    found.enumerators.at(-1)?.name === last && /MAX|NUM|COUNT|LAST|END/i.test(`${last}`);
  const moved = found.enumerators
    .slice(0, isBound ? -1 : undefined)
    .find(({ name, value }) => (values.get(name) ?? value) !== value);
  return moved && `${moved.name} in ${path} is ${moved.value}, not ${values.get(moved.name)}`;
}

function memberDifference(
  found: RecordShape,
  wanted: RecordShape,
  path: string,
): string | undefined {
  const members = new Map(namedMembers(found).map((it) => [it.name, it]));
  for (const { name, offset, shape } of namedMembers(wanted)) {
    const member = members.get(name);
    if (!member) return `${path} has no member '${name}'`;
    if (member.offset !== offset)
      return `${path}.${name} is at offset ${member.offset}, not ${offset}`;
    const difference = layoutDifference(member.shape, shape, `${path}.${name}`);
    if (difference) return difference;
    members.delete(name);
  }
  const [extra] = members.keys();
  return extra === undefined ? undefined : `${path} has another member, '${extra}'`;
}
