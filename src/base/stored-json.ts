// Checks the JSON that tsbpf has stored, before any code relies on its form.

import * as v from "valibot";

export type Schema = v.GenericSchema;

/** The members with these names, all of one schema: `members(v.number(), "id uid?")`. */
export function members(schema: Schema, names: string): Record<string, Schema> {
  return Object.fromEntries(
    names
      .split(/\s+/)
      .map((name) =>
        name.endsWith("?") ? [name.slice(0, -1), v.optional(schema)] : [name, schema],
      ),
  );
}

/** An object with the members of all these parts. Any others are let through. */
export function shape(...parts: readonly Record<string, Schema>[]): Schema {
  return v.object(Object.assign({}, ...parts));
}

export function listOf(...parts: readonly Record<string, Schema>[]): Schema {
  return v.array(shape(...parts));
}

/** The path to the first value that does not fit, as jq writes it. Undefined if all do. */
export function firstFault(schema: Schema, value: unknown): string | undefined {
  const [issue] = v.safeParse(schema, value, { abortEarly: true }).issues ?? [];
  const steps = issue?.path?.map(({ key }) => (typeof key === "number" ? `[${key}]` : `.${key}`));
  return issue && (steps?.join("") ?? "");
}
