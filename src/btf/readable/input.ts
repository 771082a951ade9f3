import { viewOf } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { isList, type JsonInput, JsonObject, membersOf } from "../../text/json-input";
import { Verbatim } from "../value/encode";
import { isPadding } from "../value/guess";
import type { Form } from "./form";
import { type Group, type GroupMember, memberPath } from "./form";
import type { Scalar } from "./scalar";

/**
 * Turns a readable value into input for the encoder of plain values, which also finds what is wrong
 * with it. For a per-CPU form it is the part for one CPU: undefined if there is none.
 */
export function plainInput(form: Form, input: unknown, path: string, cpu = 0): unknown {
  if (form.kind === "leaf") return form.scalar.toPlain(input, path);
  if (form.kind === "cpus") {
    const byCpu = valuesByCpu(input);
    const stray = [...(byCpu?.keys() ?? [])].find((it) => it < 0 || it >= form.length);
    if (stray !== undefined)
      throw new FormatError(`${path}: there is no CPU ${stray} (the last is ${form.length - 1})`);
    const own = byCpu ? byCpu.get(cpu) : input;
    return own === undefined ? own : plainInput(form.element, own, path);
  }
  if (form.kind !== "group") {
    if (!isList(input)) return input;
    return Array.from(input, (it, i) => plainInput(form.element, it, `${path}[${i}]`, cpu));
  }
  const [given, members] = [membersOf(input), [] as [string, JsonInput][]];
  for (const [name, value] of given ?? []) {
    // A plain dump has the members of an anonymous struct under "".
    const known = memberNamed(form, name);
    const member = known?.form ?? (name === "" ? form : undefined);
    const plain = member ? plainInput(member, value, name ? `${path}.${name}` : path, cpu) : value;
    if (plain !== undefined)
      members.push([
        (plain instanceof Verbatim && known?.arms?.[0]?.name) || name,
        plain as JsonInput,
      ]);
  }
  return given ? new JsonObject(members) : input;
}

/** An arm of a union of addresses is written through the longest, so that nothing of another address stays. */
function memberNamed({ members }: Group, name: string): GroupMember | undefined {
  const column = members.find(
    (it) => it.name === name || it.arms?.some((arm) => arm.name === name),
  );
  const arm = column?.arms?.find((it) => it.name === name);
  return arm && isPadding(name) ? arm : column;
}

/** Gives a trie's key the length that its addresses imply, and refuses a key whose members contradict each other. */
export function completeKey(form: Form, input: unknown, key: Buffer, isTrie: boolean): void {
  // A key that reads as one prefix may still be given by its members.
  if (
    isTrie &&
    form.kind === "leaf" &&
    form.inside &&
    membersOf(input) &&
    !hasLength(form.inside, input)
  ) {
    if (membersOf(input)?.length === 0) throw new FormatError("key: give a prefix, or an address");
    key.writeUInt32LE(8 * (key.length - 4));
  }
  const given = [...givenScalars(form, input, "key", 0)];
  const bits = given.flatMap(({ scalar, value }) => scalar.keyBits?.(value) ?? []);
  if (isTrie && form.kind === "group" && key.readUInt32LE() === 0 && !hasLength(form, input)) {
    key.writeUInt32LE(Math.max(0, ...bits));
    if (key.subarray(4 + Math.ceil(key.readUInt32LE() / 8)).some(Boolean))
      throw new FormatError(
        "key: it has bytes that no prefix of an address covers, so give its prefix length",
      );
  }
  for (const { scalar, value, path, at } of given) {
    const why = scalar.whyNotHeld?.(value, viewOf(key), at);
    if (why) throw new FormatError(`${path}: ${why}`);
  }
}

function hasLength(form: Form, input: unknown): boolean {
  return [...givenScalars(form, input, "", 0)].some(({ at }) => at === 0);
}

function* givenScalars(
  form: Form,
  value: unknown,
  path: string,
  at: number,
): Generator<{ scalar: Scalar; value: unknown; path: string; at: number }> {
  if (form.kind === "leaf") yield { scalar: form.scalar, value, path, at };
  if (form.kind !== "group") return;
  for (const [name, part] of membersOf(value) ?? []) {
    const member = name === "" ? { form, offset: 0 } : memberNamed(form, name);
    if (member) yield* givenScalars(member.form, part, memberPath(path, name), at + member.offset);
  }
}

/** Reads `[{"cpu": 0, "value": ...}, ...]`. Undefined for any other input. */
export function valuesByCpu(input: unknown): Map<number, unknown> | undefined {
  if (!Array.isArray(input) || input.length === 0) return undefined;
  const values = new Map<number, unknown>();
  for (const item of input) {
    const members = new Map(membersOf(item));
    const cpu = members.get("cpu");
    const isWhole = typeof cpu === "bigint" || Number.isInteger(cpu);
    if (members.size !== 2 || !isWhole || !members.has("value")) return undefined;
    if (values.has(Number(cpu))) throw new FormatError(`CPU ${cpu} is given twice`);
    values.set(Number(cpu), members.get("value"));
  }
  return values;
}
