// Unions whose arm a tag tells. An enum of Rust comes from DWARF as a member `variant`, and a union with an arm for each.

import { someOf } from "../../text/printable";
import { bigintReader, type Reader } from "../value/bits";
import type { Value } from "../value/decode";
import { isRecord, type MemberShape, type Shape, variantTag } from "../value/shape";
import type { Form } from "./form";
import { plainInput } from "./input";
import { formReader, formType } from "./print";
import { printing, type Scalar } from "./scalar";

/** Shows only the arm that is in use: `"None"`, or `{"Some":{"__0":5}}`. Undefined for any other type. */
export function variantScalar(shape: Shape, parts: Form | undefined): Scalar | undefined {
  const tag = variantTag(shape);
  if (!tag || parts?.kind !== "group") return undefined;
  const names = new Map(tag.shape.enumerators.map(({ name, value }) => [value, name]));
  const arms = new Map(parts.members.slice(1).map((it) => [it.name, it]));
  if (names.size === 0 || [...names.values()].some((name) => !arms.has(name))) return undefined;
  // Where the tag lies in unused values of one arm's data, every other value means that arm.
  const otherwise = [...arms.keys()].find((name) => ![...names.values()].includes(name));
  const readTag = bigintReader(tag.shape);
  const readers = new Map(Array.from(arms, ([name, { form }]) => [name, formReader(form)]));
  const nameAt: Reader<string> = (data, at) => {
    const number = readTag(data, at + tag.offset);
    return names.get(number) ?? otherwise ?? `${number}`;
  };
  return {
    ...printing(
      (data, at) => {
        const name = nameAt(data, at);
        const value = readers.get(name)?.(data, at + (arms.get(name)?.offset ?? 0)) ?? {};
        return Object.keys(value).length > 0 ? { [name]: value } : name;
      },
      `string | Partial<${formType({ kind: "group", members: [...arms.values()] })}>`,
    ),
    expects: `one of ${someOf([...arms.keys()])}`,
    rank: nameAt,
    literal: ({ text }) => (arms.has(text) ? text : undefined),
    toPlain: (input, path) => plainInput(parts, input, path),
  };
}

/** An arm of a C union whose arms are all named after the enumerators of a member beside it. It is `{}` while another is in use. */
export function armScalar(
  arm: MemberShape,
  siblings: readonly MemberShape[],
  form: Form,
): Scalar | undefined {
  const arms = siblings.filter(({ offset }) => offset === arm.offset);
  if (arms.length < 2 || !arms.every(({ shape }) => isRecord(shape))) return undefined;
  for (const { shape, offset } of siblings) {
    if (shape.kind !== "integer") continue;
    // Of `MOUNT` and `MOVE_MOUNT`, the shorter is that of `mount`.
    const tagOf = ({ name }: MemberShape): bigint | undefined =>
      shape.enumerators
        .filter((it) => `_${it.name}`.toLowerCase().endsWith(`_${name.toLowerCase()}`))
        .sort((a, b) => a.name.length - b.name.length)[0]?.value;
    const tags = arms.map(tagOf);
    if (tags.includes(undefined)) continue;
    const [own, readTag, read] = [tagOf(arm), bigintReader(shape), formReader(form)];
    const shown: Reader<Value> = (data, at) => {
      const tag = readTag(data, at - arm.offset + offset);
      return tag !== own && tags.includes(tag) ? {} : read(data, at);
    };
    return {
      ...printing(shown, `Partial<${formType(form)}>`),
      expects: "one of its members",
      rank: () => arm.name,
      literal: () => undefined,
      toPlain: (input) => input,
    };
  }
  return undefined;
}
