import type { EventView } from "./events";

/** The kernel pads a perf sample with up to this many bytes, and does not clear them. */
const MOST_PADDING = 7;

/**
 * Gives a function that takes the length of each record of one buffer, and warns, once for each kind,
 * where the type shows less or more than was sent.
 */
export function lengthWarnings(
  view: EventView,
  isPerf: boolean,
  warn: (message: string) => void,
): (length: number) => void {
  const { shortest, size, isFlexible } = view;
  const longest = isFlexible ? Infinity : size + MOST_PADDING;
  let [saidLonger, saidPadded] = [false, !isPerf];
  return (length) => {
    if (!saidLonger && length > longest) {
      saidLonger = true;
      warn(`a record has ${length} bytes, and only the ${size} of its type are shown`);
    }
    if (!saidPadded && length > shortest && (isFlexible || length < size)) {
      saidPadded = true;
      warn(
        `the last member may end in up to ${MOST_PADDING} stale bytes, with which the kernel pads a perf sample`,
      );
    }
  };
}
