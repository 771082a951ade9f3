import { FormatError } from "../../base/errors";
import { MAX_DEFINITION_DEPTH } from "../../base/limits";
import { BTF_KIND_ENUM64, BTF_KIND_INT } from "../../uapi/btf";
import { POINTER_SIZE } from "../btf";
import type { TypeRecords } from "../records";
import { KINDS, type TypeId } from "../types";
import type { Draft, Environment } from "./portable/draft";
import { Fault, Spelling } from "./portable/requests";
import { CSpeller } from "./portable/speller";
import { cAttributeText, cIdentifier } from "./text";

const SIMPLE_ATTRIBUTE = /^\w+(\([\w ,]*\))?$/;
const LONG = /^(?=.*\blong\b)(?!.*long.*long)(?:(?:long|int|unsigned)(?: |$))+$/;

/** The side of writing C that needs patterns, bigints or errors. It serves both builds of the rest. */
export class HeaderContext implements Environment {
  /** BTF does not state it, so it is that of `long`. */
  readonly pointerSize: number;

  /** `take` must be done with the bytes when it returns. */
  constructor(
    readonly records: TypeRecords,
    private readonly take: (bytes: Buffer) => void,
  ) {
    this.pointerSize = sizeOfLong(records) ?? POINTER_SIZE;
  }

  newSpeller(): CSpeller {
    return new CSpeller(this.records, this, this.pointerSize);
  }

  write({ buffer, byteOffset }: Uint8Array, length: number): void {
    this.take(Buffer.from(buffer, byteOffset, length));
  }

  spell(draft: Draft, what: Spelling, subject: number, position: number): void {
    appendText(draft, this.spelling(what, subject, position));
  }

  spelling(what: Spelling, subject: number, position: number): string {
    const { records } = this;
    switch (what) {
      case Spelling.Identifier:
        return cIdentifier(records.string(subject));
      case Spelling.Words:
        return records.string(subject).split(" ").map(cIdentifier).join(" ");
      case Spelling.Attribute:
        return attribute(records, subject);
      case Spelling.Length:
        return `${records.word(subject, 5)}`;
      case Spelling.Value:
        return literal(records, subject, position);
    }
  }

  refuse(fault: Fault, id: TypeId): never {
    const complaints: Record<Fault, string> = {
      [Fault.TooDeep]: `is cyclic, or nested more than ${MAX_DEFINITION_DEPTH} deep`,
      [Fault.TooLarge]: "is too large to write as C",
      [Fault.ContainsItself]: "contains itself",
      [Fault.NoCType]: `(${KINDS[this.records.kind(id)] ?? "unknown"}) is used as a C type`,
    };
    const name = this.records.string(this.records.nameOffset(id));
    throw new FormatError(
      `${name ? `the type '${name}'` : "a type without a name"} ${complaints[fault]}`,
    );
  }
}

export function appendText(draft: Draft, text: string): void {
  const bytes = Buffer.from(text);
  const start = draft.extend(bytes.length);
  draft.bytes.set(bytes, start);
}

function attribute(records: TypeRecords, tag: TypeId): string {
  const text = records.string(records.nameOffset(tag));
  const isAttribute = records.flag(tag) && SIMPLE_ATTRIBUTE.test(text);
  return `__attribute__((${isAttribute ? text : `btf_type_tag(${cAttributeText(text)})`}))`;
}

function literal(records: TypeRecords, id: TypeId, position: number): string {
  const signed = records.flag(id);
  const low = records.itemWord(id, position, 1);
  if (records.kind(id) !== BTF_KIND_ENUM64) return `${signed ? low : low >>> 0}`;
  const bits = (BigInt(records.itemWord(id, position, 2) >>> 0) << 32n) | BigInt(low >>> 0);
  return signed ? `${BigInt.asIntN(64, bits)}LL` : `${bits}ULL`;
}

function sizeOfLong(records: TypeRecords): number | undefined {
  for (let id = 0; ; ) {
    id = records.kinds.indexOf(BTF_KIND_INT, id + 1);
    if (id < 0) return undefined;
    const size = records.size(id);
    const name = records.string(records.nameOffset(id));
    if ((size === 4 || size === 8) && name.length < 20 && LONG.test(name)) return size;
  }
}
