import { roundUp } from "../../base/bytes";
import type { EventView } from "./events";
import { bytesAt } from "./scalar";

/** The kernel pads a perf sample with up to this many bytes, and does not clear them. */
const MOST_PADDING = 7;
const LENGTH_NAME = /(^|[._])(len|length|size|sz|count|cnt|nr|n|bytes)$/;

/** How long a perf sample of this size arrives. With its own 32 bits of length it fills words of 64. */
export function paddedLength(size: number): number {
  return roundUp(size + 4, 8) - 4;
}

/** Gives how many of a record's bytes are known to have been sent. */
export type RecordMeasure = (
  data: DataView,
  at: number,
  length: number,
  isPadded: boolean,
) => number;

/** It warns, once for each kind, where less is shown than may have been sent. */
export function recordMeasure(view: EventView, warn: (message: string) => void): RecordMeasure {
  const { shortest, size, isFlexible, stride } = view;
  const counts = view.members
    .shownScalars()
    .filter(
      ({ member, scalar }) =>
        scalar.isNumber && member.arrays.length === 0 && LENGTH_NAME.test(member.path),
    );
  let [saidLonger, saidCut, saidTold] = [false, false, false];
  return (data, at, length, isPadded) => {
    if (!saidLonger && !isFlexible && length > size + (isPadded ? MOST_PADDING : 0)) {
      saidLonger = true;
      warn(`a record has ${length} bytes, and only the ${size} of its type are shown`);
    }
    const least = Math.max(length - MOST_PADDING, shortest);
    if (!isPadded || length <= shortest || (!isFlexible && least >= size)) return length;
    // A member that counts the last array's bytes or elements, or the whole record's, must agree with the length.
    const told = counts
      .map(({ member, scalar }) => Number(scalar.rank(data, at + member.offset)))
      .flatMap((count) => [shortest + count * stride, shortest + count, count])
      .find((end) => end >= least && end <= length);
    if (told !== undefined && !saidTold) {
      saidTold = true;
      warn(
        `by a guess, a record ends where its member with a length says; if that says too much, its last ${MOST_PADDING} bytes may be the kernel's padding`,
      );
    }
    if (told !== undefined) return told;
    const end = view.endsInText ? bytesAt(data, at, length).indexOf(0, shortest) : -1;
    if (end >= 0) return length;
    if (!isFlexible && length === paddedLength(size)) return size;
    const sure = shortest + roundUp(least - shortest, stride);
    if (!saidCut && sure + stride <= length) {
      saidCut = true;
      warn(
        `up to ${MOST_PADDING} bytes at a record's end are left out, since nothing tells them from the kernel's padding`,
      );
    }
    return Math.min(sure, length);
  };
}
