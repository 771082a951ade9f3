import { isRecord, namedMembers, type RecordShape, type Shape } from "./shape";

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
