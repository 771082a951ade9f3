// The TypeScript types of the values that the library gives.

import { integerType } from "../btf/readable/numbers";
import { isBigEndian } from "../btf/value/guess";
import { isRecord, namedMembers, type RecordShape, type Shape } from "../btf/value/shape";

/** A member's name and its type. */
export type Spelled = readonly [name: string, type: string];

/** Names from an object appear only as string literals, so none can become syntax. */
export const quote = (text: string): string => JSON.stringify(text);

/** Of members with one name, only the first is kept. */
function distinct(members: readonly Spelled[]): string[] {
  const types = new Map(members.toReversed());
  return [...new Set(members.map(([name]) => name))].map(
    (name) => `${quote(name)}: ${types.get(name)}`,
  );
}

export function block(members: readonly Spelled[], indent: string): string {
  const lines = distinct(members).map((member) => `${indent}  ${member};\n`);
  return lines.length > 0 ? `{\n${lines.join("")}${indent}}` : "{}";
}

const inline = (members: readonly Spelled[]): string => `{ ${distinct(members).join("; ")} }`;

/** `isListed` tells the structs for which their name in `Types` can stand. */
export function plainType(shape: Shape, isListed: (struct: RecordShape) => boolean): string {
  if (isRecord(shape))
    return isListed(shape) ? `Types[${quote(shape.name)}]` : inline(plainMembers(shape, isListed));
  if (shape.kind === "float") return "number";
  if (shape.kind === "integer")
    return `${integerType(shape)}${isBigEndian(shape) ? " /* in network order, but for human: true */" : ""}`;
  return shape.isText && shape.length > 0
    ? "string"
    : `Array<${plainType(shape.element, isListed)}>`;
}

export function plainMembers(
  shape: RecordShape,
  isListed: (struct: RecordShape) => boolean,
): Spelled[] {
  return namedMembers(shape).map((member) => [member.name, plainType(member.shape, isListed)]);
}
