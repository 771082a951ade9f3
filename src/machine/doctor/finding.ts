import type { Use } from "../in-use";
import type { ObjectReference } from "../model";
import type { ReferenceGraph } from "../references";
import type { Fix, Fixes } from "./remedies";

/** `critical`: work is being lost now. `warning`: it needs a look. `info`: it may well be meant. */
export type Severity = "critical" | "warning" | "info";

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
      | "unreachable_map"
      | "detached_dispatcher"
      | "never_runs"
      | "empty_tail_call_slot"
      | "can_deny"
      | "recursion_misses"
      | "intrusive_helper";
    readonly name: string;
    /** What was found, starting with the object. */
    readonly problem: string;
    readonly why: string;
  };

/** A finding without its object, with whose name `problem` is to start. */
type Verdict = Pick<Finding, "severity" | "check" | "problem" | "why"> & {
  readonly fix: Fix;
};

/** The object that is being checked, and what is known of the machine around it. */
export interface Subject {
  readonly object: ObjectReference;
  readonly use: Use;
  readonly graph: ReferenceGraph;
  readonly useOf: (object: ObjectReference) => Use;
  readonly fixes: Fixes;
  readonly blocked: ReadonlyMap<number, readonly (string | undefined)[]>;
}

export type Check<T> = (record: T, subject: Subject) => Verdict | undefined;

export const SEVERITIES: readonly Severity[] = ["critical", "warning", "info"];
