import { utcOffsetAt } from "../../sys";

/** `09:30:00`, in the local zone. */
export function timeOfDay(epochSeconds: number): string {
  return new Date((epochSeconds + utcOffsetAt(epochSeconds)) * 1000).toISOString().slice(11, 19);
}

const NANOSECONDS = 1_000_000_000n;

/** `09:30:00.000250`, in the local zone. */
export function preciseTimeOfDay(epochNanoseconds: bigint): string {
  return `${timeOfDay(Number(epochNanoseconds / NANOSECONDS))}.${microseconds(epochNanoseconds)}`;
}

/** For JSON, most readers of which would round a count of nanoseconds. */
export function isoTime(epochNanoseconds: bigint): string {
  const second = new Date(Number(epochNanoseconds / NANOSECONDS) * 1000).toISOString().slice(0, 19);
  return `${second}.${microseconds(epochNanoseconds)}Z`;
}

function microseconds(time: bigint): string {
  return String((time % NANOSECONDS) / 1000n).padStart(6, "0");
}
