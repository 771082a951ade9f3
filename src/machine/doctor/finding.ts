import type { ObjectReference } from "../model";

/** `critical`: work is being lost now. `warning`: it needs a look. `info`: it may well be meant. */
export type Severity = "critical" | "warning" | "info";

/** What to do about a finding: exactly one of the two. */
export type Fix =
  | {
      /** A line for a shell that is safe to run as it is: nothing in use loses by it. */
      readonly remedy: string;
      readonly advice?: undefined;
    }
  | {
      readonly remedy?: undefined;
      /** What the object's owner must change, in words, where no command is safe. */
      readonly advice: string;
    };

/** A record of `-j doctor`. */
export type Finding = ObjectReference &
  Fix & {
    readonly severity: Severity;
    readonly check:
      | "empty_program_array"
      | "map_nearly_full"
      | "map_large_and_empty"
      | "ring_buffer_full"
      | "detached_link"
      | "unattached_program"
      | "recursion_misses"
      | "intrusive_helper";
    readonly name: string;
    /** What was found, starting with the object. */
    readonly problem: string;
    readonly why: string;
  };

/** A finding without its object, with whose name `problem` is to start. */
export type Verdict = Pick<Finding, "severity" | "check" | "problem" | "why"> & {
  readonly fix: Fix;
};

export const SEVERITIES: readonly Severity[] = ["critical", "warning", "info"];
