import { FormatError } from "../../../base/errors";
import type { Btf } from "../../../btf/btf";
import type { TypeId } from "../../../btf/types";
import { findGlobal, withGlobal, withMaxEntries } from "../../../spec/configure";
import type { ObjectSpec } from "../../../spec/types";
import { parseJsonInput } from "../../../text/json-input";
import { parseCInteger } from "../../../text/numbers";
import type { ObjectSettings } from "./load-arguments";

/** Applies `set` and `resize`. */
export function configureObject(original: ObjectSpec, { set, resize }: ObjectSettings): ObjectSpec {
  let spec = original;
  for (const { name, text } of set) {
    const { type } = findGlobal(spec, name);
    spec = withGlobal(spec, name, readValue(spec.btf as Btf, type, text));
  }
  for (const { name, maxEntries } of resize) spec = withMaxEntries(spec, name, maxEntries);
  return spec;
}

/** What a word on the command line means depends on the type that it is for. */
function readValue(btf: Btf, typeId: TypeId, text: string): unknown {
  const type = btf.resolve(typeId);
  const element = type.kind === "array" ? btf.resolve(type.type) : undefined;
  if (element?.kind === "int" && element.size === 1) {
    return /^\[[\d\s,-]*\]$/.test(text) ? parseJsonInput(text) : text;
  }
  if (/^\s*[[{]/.test(text)) return parseJsonInput(text);
  try {
    return parseCInteger(text) ?? parseJsonInput(text);
  } catch (error) {
    if (error instanceof FormatError) return text;
    throw error;
  }
}
