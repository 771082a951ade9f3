// How a type reads depends on where it stands: in a key, a value, a variable or an event.

import { asBuffer } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { once } from "../../base/records";
import { ADDRESS_NAMES } from "../../text/address";
import type { Codec } from "../value/codec";
import { shapeEncoder } from "../value/encode";
import type { Shape } from "../value/shape";
import type { Form, Overrides } from "./form";
import { hasScalar } from "./form";
import { formOf, prefixForm, type Surroundings } from "./form-builder";
import { guessedFormats } from "./guesses";
import { completeKey, plainInput } from "./input";
import { Members } from "./members";
import { formReader } from "./print";

/** The kernel keeps no more of a map's name. */
const KEPT_NAME = 15;

/** `name` is that of the map or the variable. */
export type ValuePlace =
  | { readonly role: "key" | "trie" | "value" | "variable"; readonly name: string }
  | { readonly role: "event" };

/** The form that `--human` has without any `as`. */
export function formAt(shape: Shape, place: ValuePlace): Form {
  if (place.role === "event") return formOf(shape, "value", undefined, "", place);
  const { role, name } = place;
  if (role === "variable") return formOf(shape, name, undefined, name);
  const mapName = subjectOfMap(name);
  return role === "value"
    ? formOf(shape, "value", undefined, "", { mapName })
    : keyForm(shape, new Map(), { mapName, role });
}

export function humanCodec(shape: Shape, place: ValuePlace): Codec {
  return formCodec(shape, formAt(shape, place), place.role);
}

/** What `humanCodec` only guesses, such as `sport as big-endian`. */
export function guessesAt(shape: Shape, place: ValuePlace): string | undefined {
  const name = place.role === "variable" ? place.name : place.role === "trie" ? "key" : place.role;
  return guessedFormats(new Members([{ name, base: "first", form: formAt(shape, place) }]));
}

export function formCodec(shape: Shape, form: Form, role: ValuePlace["role"]): Codec {
  const encoder = once(() => shapeEncoder(shape));
  const isChecked =
    role === "trie" || (role === "key" && hasScalar(form, (it) => it.whyNotHeld !== undefined));
  return {
    shape,
    read: formReader(form),
    write(input, target, path = "value") {
      encoder()(plainInput(form, input, path), target, path);
      if (isChecked) completeKey(form, input, asBuffer(target), role === "trie");
    },
  };
}

/** What a map's name says of its entries. */
export function subjectOfMap(name: string): string {
  return name.slice(0, KEPT_NAME).replace(/_?map$/i, "");
}

/** A trie's key that is only a length and an address reads as one prefix. */
export function keyForm(shape: Shape, formats: Overrides, around: Surroundings): Form {
  const [overrides, wanted] = [new Map(formats), formats.get("key")];
  const isPrefix =
    around.role === "trie" && ![...overrides.keys()].some((path) => path.startsWith("key."));
  const isAddress = isPrefix && (wanted === "ipv4" || wanted === "ipv6");
  if (isAddress) overrides.delete("key");
  const parts = formOf(shape, "key", overrides, "", around);
  const whole =
    isPrefix && prefixForm(shape, formOf(shape, "key", overrides, "", { role: "key" }), wanted);
  if (isAddress && !whole)
    throw new FormatError(
      `the key is more than a prefix length and ${ADDRESS_NAMES[wanted]}; name the member that is one`,
    );
  return whole || parts;
}
