import type { Value } from "../value/decode";
import { type Form, memberPath } from "./form";
import { formReader } from "./print";
import { cellText } from "./scalar";

/** A member that has one value before and another after. Undefined stands for a member that one side lacks. */
export interface MemberChange {
  /** `packets`, `peers[2].addr`, or `seen[cpu 1]`. */
  readonly member: string;
  readonly before: Value | undefined;
  readonly after: Value | undefined;
  /** For a counter, how much it has grown. */
  readonly growth?: bigint | undefined;
}

/** A value that is to be compared. */
export interface Side {
  readonly form: Form;
  readonly data: DataView;
  readonly at: number;
}

/** Compares by name, so the two may have different types. Members of a struct that only one has are passed over. */
export function* memberChanges(before: Side, after: Side, path = ""): Generator<MemberChange> {
  const [a, b] = [before.form, after.form];
  if (a.kind === "group" && b.kind === "group") {
    for (const { name, offset, form } of b.members) {
      const old = a.members.find((it) => it.name === name);
      if (old)
        yield* memberChanges(
          part(before, old.form, old.offset),
          part(after, form, offset),
          memberPath(path, name),
        );
    }
  } else if ("element" in a && "element" in b && a.kind === b.kind) {
    for (let i = 0; i < Math.max(a.length, b.length); i++) {
      const member = `${path || "value"}[${a.kind === "cpus" ? "cpu " : ""}${i}]`;
      const old = i < a.length ? part(before, a.element, i * a.stride) : undefined;
      const now = i < b.length ? part(after, b.element, i * b.stride) : undefined;
      if (old && now) yield* memberChanges(old, now, member);
      else yield { member, before: old && shown(old), after: now && shown(now) };
    }
  } else if (comparable(before) !== comparable(after)) {
    const [old, now] = [shown(before), shown(after)];
    const isCounter =
      a.kind === "leaf" && b.kind === "leaf" && a.scalar.isCounter && b.scalar.isCounter;
    const growth = isCounter ? BigInt(now as bigint) - BigInt(old as bigint) : undefined;
    yield { member: path || "value", before: old, after: now, growth };
  }
}

function part({ data, at }: Side, form: Form, offset: number): Side {
  return { form, data, at: at + offset };
}

function shown({ form, data, at }: Side): Value {
  return formReader(form)(data, at);
}

function comparable(side: Side): string {
  const { form, data, at } = side;
  // An age grows between two readings, although the time stays.
  if (form.kind === "leaf" && form.scalar.origin) return String(form.scalar.rank(data, at));
  const value = shown(side);
  return typeof value === "string" ? value : cellText(value);
}
