import type { Reader } from "../value/bits";
import type { Value } from "../value/decode";
import { type Form, type Group, type List, memberPath } from "./form";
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

/** Where a value that is to be compared lies. */
export interface Side {
  readonly data: DataView;
  readonly at: number;
}

export type ValueComparer = (before: Side, after: Side, path: string) => MemberChange[];

/** Compares by name, so the two may have different types. Members of a struct that only one has are passed over. */
export function valueComparer(a: Form, b: Form): ValueComparer {
  if (a.kind === "group" && b.kind === "group") return groupComparer(a, b);
  return "element" in a && "element" in b && a.kind === b.kind
    ? listComparer(a, b)
    : wholeComparer(a, b);
}

function groupComparer(a: Group, b: Group): ValueComparer {
  const shared = b.members.flatMap((now) => {
    const old = a.members.find(({ name }) => name === now.name);
    return old ? { old, now, compare: valueComparer(old.form, now.form) } : [];
  });
  return (before, after, path) =>
    shared.flatMap(({ old, now, compare }) =>
      compare(part(before, old.offset), part(after, now.offset), memberPath(path, now.name)),
    );
}

function listComparer(a: List, b: List): ValueComparer {
  const compare = valueComparer(a.element, b.element);
  const shown = ({ element }: List, side: Side | undefined): Value | undefined =>
    side && formReader(element)(side.data, side.at);
  return (before, after, path) => {
    const changes: MemberChange[] = [];
    for (let i = 0; i < Math.max(a.length, b.length); i++) {
      const member = `${path || "value"}[${a.kind === "cpus" ? "cpu " : ""}${i}]`;
      const old = i < a.length ? part(before, i * a.stride) : undefined;
      const now = i < b.length ? part(after, i * b.stride) : undefined;
      if (old && now) for (const it of compare(old, now, member)) changes.push(it);
      else changes.push({ member, before: shown(a, old), after: shown(b, now) });
    }
    return changes;
  };
}

function wholeComparer(a: Form, b: Form): ValueComparer {
  const [readOld, readNew] = [formReader(a), formReader(b)];
  const [steadyOld, steadyNew] = [steadyReader(a), steadyReader(b)];
  const isCounter = [a, b].every((it) => it.kind === "leaf" && it.scalar.isCounter);
  return (before, after, path) => {
    const [was, is] = [steadyOld(before.data, before.at), steadyNew(after.data, after.at)];
    if (was === is || textOf(was) === textOf(is)) return [];
    const [old, now] = [readOld(before.data, before.at), readNew(after.data, after.at)];
    const growth = isCounter ? BigInt(now as bigint) - BigInt(old as bigint) : undefined;
    return [{ member: path || "value", before: old, after: now, growth }];
  };
}

function part({ data, at }: Side, offset: number): Side {
  return { data, at: at + offset };
}

/** An age grows between two readings, although the time stays. */
function steadyReader(form: Form): Reader<Value> {
  return form.kind === "leaf" && form.scalar.origin ? form.scalar.rank : formReader(form);
}

function textOf(value: Value): string {
  return typeof value === "string" ? value : cellText(value);
}
