import { FormatError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import type { TypeId } from "../../btf/types";
import { type Consent, type LayoutChange, valueConversion } from "../../btf/value/convert";
import { type Converter, copyConverter } from "../../btf/value/convert-scalar";
import { type Shape, shapeOf } from "../../btf/value/shape";

/** Bytes of a known size, with their type if the object has one. */
export interface Typed {
  readonly size: number;
  readonly shape: Shape | undefined;
}

export interface ValueCarrier {
  readonly convert: Converter;
  readonly changes: readonly LayoutChange[];
  /** The two layouts are the same. */
  readonly isSame: boolean;
}

export function typed(btf: Btf | undefined, type: TypeId, size: number): Typed {
  const shape = btf && type ? shapeOf(btf, type) : undefined;
  return { size, shape: shape && shape.size <= size ? shape : undefined };
}

/** Converts by member name. Throws a FormatError if no value can be converted. */
export function valueCarrier(
  from: Typed,
  to: Typed,
  path: string,
  consent?: Consent,
): ValueCarrier {
  const copy = copyConverter(to.size);
  if (from.shape && to.shape) {
    const { convert, changes } = valueConversion(from.shape, to.shape, path, consent);
    return { convert: convert ?? copy, changes, isSame: !convert };
  }
  if (from.size === to.size) return { convert: copy, changes: [], isSame: true };
  throw new FormatError(
    `the ${path} went from ${from.size} to ${to.size} bytes, and has no type to convert it by`,
  );
}
