// The words of `set` and `resize` are remembered, and given again to each new object.

import { viewOf } from "../base/bytes";
import { catchFormatError, FormatError, TsbpfError } from "../base/errors";
import { groupBy } from "../base/records";
import type { Btf } from "../btf/btf";
import { type MemberChange, type Side, valueComparer } from "../btf/readable/differences";
import type { Form } from "../btf/readable/form";
import { formOf } from "../btf/readable/form-builder";
import { formReader } from "../btf/readable/print";
import { cellText } from "../btf/readable/scalar";
import { type Value, valueDecoder } from "../btf/value/decode";
import { givenBits, markMembers } from "../btf/value/mask";
import { isRecord, namedMembers, type Shape, shapeOf } from "../btf/value/shape";
import { findGlobal, globalVariables, globalWriter, withChanges } from "../spec/configure";
import { parseObject } from "../spec/object";
import { type Changes, inputText, type ValueChange } from "../spec/origin";
import type { ObjectSpec } from "../spec/types";
import { membersOf, parseJsonInput } from "../text/json-input";
import { bytesIn } from "./merge/cells";
import { startOf, type Variable, variablesIn, variablesOf } from "./state/variables";
import type { MapRecord, Overwritten } from "./store/record";
import type { Parts, Version } from "./store/version";

/** `spec` with the running version's settings beneath its own. */
export function withRemembered(
  spec: ObjectSpec,
  old: Version,
  { unset, discard }: Record<"unset" | "discard", readonly string[]>,
): ObjectSpec {
  const { bytes, ignoreUnknownFields, changes: given } = spec.origin;
  const clash = [...given.set, ...given.resize].find(({ name }) => unset.includes(name));
  if (clash) throw new TsbpfError(`'${clash.name}' is both given a value and unset`);
  const known = old.record.recipe?.changes ?? { set: adopted(spec, old), resize: [] };
  const present = new Set(globalVariables(spec).map(({ name }) => name));
  const set = known.set.filter(
    ({ name }) => !unset.includes(name) && (present.has(name) || !discard.includes(name)),
  );
  const resize = known.resize.filter(
    ({ name }) => !unset.includes(name) && spec.maps.some((it) => it.name === name),
  );
  if (set.length + resize.length === 0) return spec;

  let result = parseObject(bytes, { name: spec.name, ignoreUnknownFields });
  for (const it of set.filter((earlier) => !given.set.some((later) => covers(later, earlier)))) {
    const changed = catchFormatError(() => withChanges(result, { set: [it], resize: [] }));
    if (changed instanceof FormatError)
      throw new TsbpfError(
        `'set ${it.name}=${it.value}' is remembered, and does not fit the new object: ${changed.message}; 'unset ${it.name}' forgets it`,
      );
    result = changed;
  }
  const sizes = new Map(resize.map((it) => [it.name, it]));
  for (const it of given.resize) sizes.set(it.name, { ...sizes.get(it.name), ...it });
  return withChanges(result, { ...given, resize: [...sizes.values()] });
}

/**
 * The variables that these words give only some members of, each with a mask of those. The other
 * members are state, which the programs may have written.
 */
export function partlySet(spec: ObjectSpec, words: readonly ValueChange[]): Map<string, Buffer> {
  const masks = new Map<string, Buffer>();
  for (const [name, all] of groupBy(words, (it) => it.name)) {
    // Words that are being forgotten may not fit the new object.
    catchFormatError(() => {
      const { type, size, map } = findGlobal(spec, name);
      const writers = all.map((it) => globalWriter(spec, name, parseJsonInput(it.value), it.human));
      const { mask } = givenBits(size, (bytes) => writers.map((write) => write(bytes)));
      const members = Buffer.alloc(size);
      markMembers(shapeOf(spec.btf as Btf, type), members);
      const isPart = members.some((bits, at) => bits & ~(mask[at] as number));
      if (isPart && map.globals?.kind !== "rodata") masks.set(name, mask);
    });
  }
  return masks;
}

export function patchText(name: string, shape: Shape | undefined, mask: Buffer): string {
  const given = (shape && isRecord(shape) ? namedMembers(shape) : [])
    .filter((it) => bytesIn(mask, { ...it, size: it.shape.size }).some(Boolean))
    .map((it) => it.name);
  return `${name} is set anew in ${given.join(", ") || "its first elements"}, and keeps the rest`;
}

/** Whether nothing is left of the earlier value. A struct keeps the members that are not given. */
function covers(later: ValueChange, earlier: ValueChange): boolean {
  const isCovered = (now: unknown, before: unknown): boolean => {
    const [given, members] = [membersOf(now), membersOf(before)];
    if (!given || !members) return true;
    const byName = new Map(given);
    return members.every(([name, it]) => byName.has(name) && isCovered(byName.get(name), it));
  };
  return (
    later.name === earlier.name &&
    isCovered(parseJsonInput(later.value), parseJsonInput(earlier.value))
  );
}

/** Format 1 has no settings. A constant that the object leaves zero is there to be set, and keeps its value. */
function adopted(spec: ObjectSpec, old: Version): ValueChange[] {
  return variablesOf(old, "constants").flatMap((from) => {
    const to = catchFormatError(() => findGlobal(spec, from.name));
    const bytes = presentBytes(old, from);
    if (to instanceof FormatError || !bytes?.some(Boolean)) return [];
    if (startOf(spec, to.map.name, to).some(Boolean)) return [];
    return { name: from.name, value: valueText(old.btf, from, bytes), human: false };
  });
}

export function settingLines({ set, resize }: Changes): string[] {
  return [
    ...set.map(({ name, value }) => `set ${name}=${value}`),
    ...resize.map(
      ({ name, maxEntries = "", valueSize }) =>
        `resize ${name} ${maxEntries}${valueSize === undefined ? "" : ` with values of ${valueSize} bytes`}`,
    ),
  ];
}

const LONGEST_VALUE = 80;
const MOST_MEMBERS = 32;

type Constant = Side & { readonly form: Form };

/** The plan's line for each constant that has another value in this new map, where it may be a variable. */
export function constantChanges(old: Parts, next: Parts, map: MapRecord): string[] {
  const earlier = new Map(variablesOf(old, "constants").map((it) => [it.name, it]));
  const short = (text: string): string =>
    text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}...` : text;
  return variablesIn(map, next.btf).flatMap((to) => {
    const from = earlier.get(to.name);
    // The compiler's own, such as format strings, have a dot in their names.
    if (!from || to.name.includes(".") || to.map.section?.kind === "kconfig") return [];
    const [was, now] = [presentText(old, from), presentText(next, to)];
    if (!was || !now || was === now) return [];
    const side = (version: Parts, it: Variable): Constant => ({
      form: formOf(it.shape as Shape, it.name),
      data: viewOf(presentBytes(version, it) as Buffer),
      at: 0,
    });
    const [before, after] = [side(old, from), side(next, to)];
    const members =
      after.form.kind === "group"
        ? [
            ...valueComparer(before.form, after.form)(before, after, to.name),
            ...oneSided(before, after, to.name),
          ]
        : [];
    if (members.length === 0 || members.length > MOST_MEMBERS)
      return `${to.name} goes from ${short(was)} to ${short(now)}`;
    return members.map(
      ({ member, before = "-", after = "-" }) =>
        `${member} goes from ${short(cellText(before))} to ${short(cellText(after))}`,
    );
  });
}

/** The members that only one of two structs has. */
function oneSided(before: Constant, after: Constant, path: string): MemberChange[] {
  const [was, now] = [before, after].map(({ form, data }) =>
    form.kind === "group" ? (formReader(form)(data, 0) as Record<string, Value>) : {},
  ) as [Record<string, Value>, Record<string, Value>];
  return Object.keys({ ...was, ...now })
    .filter((name) => Object.hasOwn(was, name) !== Object.hasOwn(now, name))
    .map((name) => ({ member: `${path}.${name}`, before: was[name], after: now[name] }));
}

/** Whether a variable no longer has what it was set to, in the bits that were set. */
export function hasMoved(
  present: Buffer,
  { now, mask }: Pick<Overwritten, "now" | "mask">,
): boolean {
  const [set, bits] = [
    Buffer.from(now, "base64"),
    mask === undefined ? mask : Buffer.from(mask, "base64"),
  ];
  return present.some((byte, at) => (byte ^ (set[at] as number)) & (bits?.[at] ?? 0xff));
}

export function presentText(version: Parts, it: Variable): string | undefined {
  const bytes = presentBytes(version, it);
  return bytes && it.shape && valueText(version.btf, it, bytes);
}

export function presentBytes(version: Parts, { map, offset, size }: Variable): Buffer | undefined {
  return version
    .map(map.name)
    ?.lookup(0)
    ?.subarray(offset, offset + size);
}

function valueText(btf: Btf | undefined, { type }: Variable, bytes: Buffer): string {
  return inputText(valueDecoder(btf as Btf, type)(bytes));
}
