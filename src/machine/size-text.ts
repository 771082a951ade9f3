import type { Estimated } from "../map/memory";

const UNITS = ["kB", "MB", "GB", "TB"];
const MARKS = { roughly: "~", at_least: ">~" } as const;

/** `512 B` or `201.3 MB`, in powers of 1000, after the mark of an estimate. */
export function sizeText(bytes: number, estimated?: Estimated): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(Math.abs(bytes), 1)) / 3), UNITS.length);
  const size =
    power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${UNITS[power - 1]}`;
  return `${markedBytes(size, estimated)}`;
}

/** A measured figure as it is, and an estimate after `~`, or `>~` if it is a lower bound. */
export function markedBytes(figure: number | string, estimated?: Estimated): number | string {
  return estimated ? `${MARKS[estimated]}${figure}` : figure;
}
