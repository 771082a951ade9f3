import type { JsonValue, JsonWriter } from "../../text/json-writer";
import { after, type Field, type Place, START, TemplateBuilder } from "../../text/template";
import type { Reader } from "../value/bits";
import { membersReader, type Value } from "../value/decode";
import { isPadding } from "../value/guess";
import { type Form, hasScalar, type List } from "./form";
import type { Members } from "./members";
import { printing, type Scalar } from "./scalar";

/** Gives a function from bytes to the readable value. What differs by CPU is a list of `{cpu, value}`. */
export function formReader(form: Form): Reader<Value> {
  if (form.kind === "leaf") return form.scalar.read;
  if (form.kind === "group") {
    const members = form.members.map((it) => ({ ...it, read: formReader(it.form) }));
    return membersReader(members);
  }
  const { kind, length, stride } = form;
  const read = formReader(form.element);
  return (data, at) =>
    Array.from({ length }, (_, i) => {
      const value = read(data, at + i * stride);
      return kind === "cpus" ? { cpu: i, value } : value;
    });
}

/** What `formReader` gives, as TypeScript spells it. Names are string literals, so none can become syntax. */
export function formType(form: Form): string {
  if (form.kind === "leaf") return form.scalar.type;
  if (form.kind === "group") {
    const types = new Map(form.members.map((it) => [it.name, formType(it.form)]));
    return `{ ${Array.from(types, ([name, type]) => `${JSON.stringify(name)}: ${type}`).join("; ")} }`;
  }
  const element = formType(form.element);
  return `Array<${form.kind === "cpus" ? `{ cpu: number; value: ${element} }` : element}>`;
}

/** Adds the JSON of what `formReader` gives to a template. */
export function addForm(builder: TemplateBuilder, form: Form, place: Place): void {
  const { json } = builder;
  if (form.kind === "leaf") {
    builder.jsonHole(form.scalar.json, place);
  } else if (form.kind === "group") {
    json.beginObject();
    for (const { name, offset, form: member } of form.members) {
      json.name(name);
      addForm(builder, member, after(place, offset));
    }
    json.end();
  } else if (form.kind === "cpus") {
    const ofCpu = (_: unknown, cpu: number): JsonValue => ({
      cpu,
      value: () => addForm(builder, form.element, after(place, cpu * form.stride)),
    });
    json.value(Array.from({ length: form.length }, ofCpu));
  } else {
    json.beginArray();
    if (form.length > 0) builder.jsonHole(elementsField(form, json), place);
    json.end();
  }
}

function elementsField({ element, length, stride }: List, within: JsonWriter): Field {
  const builder = new TemplateBuilder(within);
  addForm(builder, element, START);
  const write = builder.build();
  return (out, data, at) => {
    for (let i = 0; i < length; i++) {
      if (i > 0) out.text(",");
      write(out, data, at + i * stride);
    }
  };
}

const USUAL_DIGITS = 7;

/** One column of a table of records. */
export interface FormColumn extends Place {
  readonly title: string;
  readonly isNumber: boolean;
  /** The length of a usual cell. */
  readonly width: number | undefined;
  readonly read: Reader<Value>;
  readonly cell: Field;
}

/** A sum is titled `sum(NAME)`, and a list with a value for each CPU `NAME[cpu]`. Only an export has padding. */
export function formColumns(members: Members, isExport: boolean): FormColumn[] {
  const shown = members
    .columns()
    .filter(({ path }) => isExport || !path.split(".").some(isPadding));
  return shown.map((member) => {
    const { base, offset, cpus } = member;
    const form: Form = cpus ? { ...cpus, kind: "list", element: member.form } : member.form;
    const name = members.title(member);
    const isSum = hasScalar(form, (it) => it.isSum);
    const title = cpus ? `${name}[cpu]` : isSum ? `sum(${name})` : name;
    const {
      read,
      cell,
      isNumber = false,
      width = isNumber ? USUAL_DIGITS : undefined,
    }: Partial<Scalar> & Pick<Scalar, "read" | "cell"> = form.kind === "leaf"
      ? form.scalar
      : printing(formReader(form));
    // A table joins a list of texts, and an export keeps them apart.
    const isJoined = form.kind === "leaf" && form.scalar.type === "string[]";
    return {
      title,
      base,
      offset,
      isNumber,
      width,
      read,
      cell: isExport && isJoined ? printing(read).cell : cell,
    };
  });
}
