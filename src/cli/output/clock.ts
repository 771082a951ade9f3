import { utcOffsetAt } from "../../sys";

/** `09:30:00`, in the local zone. */
export function timeOfDay(epochSeconds: number): string {
  return new Date((epochSeconds + utcOffsetAt(epochSeconds)) * 1000).toISOString().slice(11, 19);
}
