import type { ObjectReference } from "../machine/model";

/** `critical`: work is being lost now. `warning`: it needs a look. `info`: it may well be meant. */
export type Severity = "critical" | "warning" | "info";

/** A record of `-j doctor`. */
export type Finding = ObjectReference & {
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
  /** A line for a shell. Words in capitals stand for what only a person knows. */
  readonly remedy: string;
};

/** A finding without its object, with whose name `problem` is to start. */
export type Verdict = Omit<Finding, "kind" | "id" | "name">;

export const SEVERITIES: readonly Severity[] = ["critical", "warning", "info"];
