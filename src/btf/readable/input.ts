import { FormatError } from "../../base/errors";
import { isList, type JsonInput, JsonObject, membersOf } from "../../text/json-input";
import type { Form } from "./form";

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
  const given = membersOf(input)?.flatMap(([name, value]): [string, JsonInput][] => {
    // A plain dump has the members of an anonymous struct under "".
    const member = name === "" ? form : form.members.find((it) => it.name === name)?.form;
    const plain = member ? plainInput(member, value, name ? `${path}.${name}` : path, cpu) : value;
    return plain === undefined ? [] : [[name, plain as JsonInput]];
  });
  return given ? new JsonObject(given) : input;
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
