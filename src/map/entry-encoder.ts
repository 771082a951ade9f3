import { u32Bytes } from "../base/bytes";
import { FormatError } from "../base/errors";
import { prefixBytes } from "../btf/value/address-input";
import { mismatch, shapeEncoder, type ValueEncoder, valueEncoder } from "../btf/value/encode";
import { bytesShape, type Shape, shapeOf } from "../btf/value/shape";
import { parseAddress } from "../text/address";
import { parseU32 } from "../text/numbers";
import type { MapContents } from "./contents";
import type { EntryLayout } from "./layout";
import type { MapTypes } from "./types";

/** Turns typed keys and values into the bytes of one map's entries. */
export class EntryEncoder {
  private readonly encodeKey: ValueEncoder | undefined;
  private readonly encodeValue: ValueEncoder;
  /** That of one CPU's value. */
  readonly valueShape: Shape;

  /** Without types, it takes only addresses. */
  constructor(
    private readonly map: Pick<MapContents, "layout" | "traits">,
    types: MapTypes | undefined,
  ) {
    const { keySize, valueSize } = map.layout;
    if (types?.key) this.encodeKey = valueEncoder(types.btf, types.key);
    else if (!types) this.encodeKey = addressEncoder(keySize, map.traits.keys === "trie");
    this.valueShape = types ? shapeOf(types.btf, types.value) : bytesShape(valueSize);
    this.encodeValue = types ? shapeEncoder(this.valueShape) : addressEncoder(valueSize, false);
  }

  /** Members that are left out are zero. A key without a type is an array's index. */
  key(input: unknown): Buffer {
    const bytes = Buffer.allocUnsafe(this.map.layout.keySize).fill(0);
    if (this.encodeKey) this.encodeKey(input, bytes, "key");
    else if (bytes.length > 0) return indexBytes(input);
    return bytes;
  }

  /** Writes `input` over the value of one CPU, or of all. */
  value(input: unknown, value: Uint8Array, cpu?: number): void {
    const { layout } = this.map;
    for (let slot = cpu ?? 0; slot <= (cpu ?? layout.slots - 1); slot++)
      this.encodeValue(input, slotOf(layout, value, slot));
  }
}

/** One CPU's part of a value. */
export function slotOf(
  { slots, slotSize }: EntryLayout,
  value: Uint8Array,
  cpu: number,
): Uint8Array {
  if (cpu >= 0 && cpu < slots) return slots === 1 ? value : value.subarray(cpu * slotSize);
  throw new FormatError(`value: there is no CPU ${cpu} (the last is ${slots - 1})`);
}

function addressEncoder(size: number, isPrefix: boolean): ValueEncoder {
  return (input, target, path = "value") => {
    const address = parseAddress(String(input));
    const bytes =
      address &&
      (isPrefix || address.prefixLength !== undefined ? prefixBytes(address) : address.bytes);
    if (bytes?.length !== size) throw mismatch(path, `an address of ${size} bytes`, input);
    target.set(bytes);
  };
}

export function indexBytes(input: unknown): Buffer {
  const index = typeof input === "object" ? undefined : parseU32(String(input));
  if (index !== undefined) return u32Bytes(index);
  throw new FormatError("key: expected an index from 0 to 4294967295");
}
