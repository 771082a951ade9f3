// A record of a ring or perf buffer need not be as long as its type: programs send only the part
// that is in use, or more, for a flexible array at the end.

import { isRecord, type Shape, strideOf } from "./shape";

const MOST_LENGTHS_KEPT = 256;

/** The shape of the first `length` bytes of a value. Undefined if not even a part of it fits. */
export function shapeForLength(shape: Shape, length: number): Shape | undefined {
  if (shape.kind === "array") {
    const stride = strideOf(shape) || shape.element.size;
    const fitting = stride === 0 ? 0 : Math.floor(length / stride);
    const count = shape.length === 0 ? fitting : Math.min(fitting, shape.length);
    if (count === 0 && shape.length > 0) return undefined;
    // A flexible array often holds several strings, or none, so it is not taken for one.
    return {
      ...shape,
      length: count,
      size: count * stride,
      isText: shape.isText && shape.length > 0,
    };
  }
  if (!isRecord(shape)) return shape.size <= length ? shape : undefined;
  const members = shape.members.flatMap((member, index) => {
    const isLast = index === shape.members.length - 1;
    const room = length - member.offset;
    if (!isLast && member.shape.size <= room) return member;
    const part = room < 0 ? undefined : shapeForLength(member.shape, room);
    return part ? { ...member, shape: part } : [];
  });
  // What follows a whole struct is padding, and must not change how that reads.
  const end = members.reduce((most, it) => Math.max(most, it.offset + it.shape.size), shape.size);
  return { ...shape, size: Math.min(length, end), members };
}

/** Makes something from the shape for each length of record, once. */
export function perLength<T>(
  shape: Shape,
  make: (shape: Shape | undefined) => T,
): (length: number) => T {
  const known = new Map<number, T>();
  return (length) => {
    if (known.size > MOST_LENGTHS_KEPT) known.clear();
    const made = known.get(length) ?? make(shapeForLength(shape, length));
    known.set(length, made);
    return made;
  };
}
