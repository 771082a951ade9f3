/** One line of a plan. */
export type AppStep = {
  readonly action:
    | "load"
    | "create"
    | "keep"
    | "convert"
    | "replace"
    | "attach"
    | "update"
    | "detach"
    | "pin"
    | "remove"
    | "finish";
  readonly kind: "program" | "map" | "link" | "filter" | "upgrade";
  readonly name: string;
  /** For a link or a filter, where it is attached. */
  readonly target?: string | undefined;
  /** What changes, and why, in sentences. */
  readonly details: readonly string[];
};

export function planned(
  action: AppStep["action"],
  kind: AppStep["kind"],
  name: string,
  details: readonly string[] = [],
): AppStep {
  return { action, kind, name, details };
}
