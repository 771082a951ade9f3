import { viewOf } from "../../base/bytes";
import { FormatError, within } from "../../base/errors";
import type { Btf } from "../btf";
import type { TypeId } from "../types";
import type { Reader } from "../value/bits";
import type { Value } from "../value/decode";
import type { ValueFormat } from "../value/guess";
import { perLength, shapeForLength } from "../value/record-length";
import { isRecord, type MemberShape, type Shape, shapeOf } from "../value/shape";
import { compileFilter, type Filter } from "./filter";
import type { Form } from "./form";
import { formOf, type Surroundings } from "./form-builder";
import { guessesIn } from "./guesses";
import { Members, resolveOverrides } from "./members";
import { formReader } from "./print";

export interface EventViewOptions {
  /** Formats by the name of a member, in place of the guesses. */
  readonly as?: Readonly<Record<string, ValueFormat>> | undefined;
  /** An expression that `matches` tests. */
  readonly where?: string | undefined;
  /** @internal */
  readonly special?: Surroundings["special"] | undefined;
}

/** How the records of one length are read. */
export interface EventReading {
  readonly form: Form;
  readonly members: Members;
  readonly read: Reader<Value>;
  readonly matches: Reader<boolean>;
}

/**
 * The records of a ring or perf buffer as people read them: with addresses, true values of
 * big-endian numbers, and text. A record may end within the last array of its type.
 * @throws FormatError if the type has no values, or `as` or `where` does not fit it.
 * @kernel none
 */
export class EventView {
  /** @internal Undefined for a length that is too short to be a record of the type. */
  readonly readingFor: (length: number) => EventReading | undefined;
  /** @internal Those of the longest record. */
  readonly members: Members;
  /** @internal */
  readonly hasFilter: boolean;
  /** The fewest bytes that a record has. */
  readonly shortest: number;
  /** @internal That of the type. */
  readonly size: number;
  /** @internal Whether the type ends in a flexible array. */
  readonly isFlexible: boolean;

  /** @internal The size of an element of the last array. */
  readonly stride: number;
  /** @internal */
  readonly endsInText: boolean;
  private readonly filters: Filter[] = [];

  constructor(btf: Btf, typeId: TypeId, options: EventViewOptions = {}) {
    const { as, where, special } = options;
    const around: Surroundings = { role: "event", ...(special && { special }) };
    const shape = shapeOf(btf, typeId);
    const name = "value";
    this.hasFilter = where !== undefined;
    const membersIn = (form: Form): Members => new Members([{ name, base: "first", form }]);
    const overrides = within("as", () => resolveOverrides(membersIn(formOf(shape, name)), as));
    const reading = (sized: Shape): EventReading => {
      const form = formOf(sized, name, overrides, "", around);
      const members = membersIn(form);
      const filter = where === undefined ? undefined : compileFilter(where, members);
      const test = filter?.test;
      if (filter && this.filters.length < MOST_FILTERS) this.filters.push(filter);
      return {
        form,
        members,
        read: formReader(form),
        matches: (data, at) => test?.(data, at, 0, 0) ?? true,
      };
    };
    const open = upToLongArray(shape);
    const last = isRecord(open) ? open.members.at(-1) : undefined;
    this.shortest = last?.shape.kind === "array" ? last.offset : shape.size;
    this.size = shape.size;
    this.isFlexible = last?.shape.kind === "array" && last.shape.length === 0;
    // The longest record shows what is wrong with `where` before any record comes.
    this.members = reading(
      shapeForLength(shape, Math.max(shape.size, LONGEST_RECORD)) ?? shape,
    ).members;
    this.stride = (last?.shape.kind === "array" && last.shape.element.size) || 1;
    this.endsInText = this.members.shownScalars().at(-1)?.scalar.endsAtNul === true;
    const full = open === shape ? undefined : reading(shape);
    const shortened = perLength(open, (sized) => {
      if (!sized || sized.size < this.shortest) return undefined;
      const whole = withLastMember(sized, last);
      try {
        return reading(whole);
      } catch (error) {
        // The expression looks at an element that this record does not have.
        if (!(error instanceof FormatError)) throw error;
        const form = formOf(whole, name);
        return { form, members: membersIn(form), read: formReader(form), matches: () => false };
      }
    });
    this.readingFor = (length) => (full && length >= shape.size ? full : shortened(length));
  }

  /** One sentence on the formats and byte orders that only names have suggested, with the `as` that changes each. */
  get guesses(): string | undefined {
    return guessesIn(this.members);
  }

  /** For when no record has matched: a sentence, if one would have in another byte order. */
  get advice(): string | undefined {
    return this.filters.map((it) => it.advice()).find(Boolean);
  }

  /** Undefined if the bytes are too few. */
  read(bytes: Uint8Array): Value | undefined {
    return this.readingFor(bytes.length)?.read(viewOf(bytes), 0);
  }

  /** Whether `where` holds. False if the bytes are too few. */
  matches(bytes: Uint8Array): boolean {
    return this.readingFor(bytes.length)?.matches(viewOf(bytes), 0) ?? false;
  }
}

const LONGEST_RECORD = 2 ** 24;
const LONG_ARRAY = 1024;
const MOST_FILTERS = 256;

/** A last array of which nothing was sent is empty, so that every record has the same members. */
/** A program that sends only the used part of a long array never sends the few members behind it. */
function upToLongArray(shape: Shape): Shape {
  if (!isRecord(shape) || shape.kind !== "struct" || shape.members.at(-1)?.shape.kind === "array")
    return shape;
  const index = shape.members.findLastIndex((it) => it.shape.kind === "array");
  const long = shape.members[index];
  if (!long || long.shape.size < LONG_ARRAY) return shape;
  return {
    ...shape,
    members: shape.members.slice(0, index + 1),
    size: long.offset + long.shape.size,
  };
}

function withLastMember(sized: Shape, last: MemberShape | undefined): Shape {
  if (
    !isRecord(sized) ||
    last?.shape.kind !== "array" ||
    sized.members.at(-1)?.offset === last.offset
  )
    return sized;
  return {
    ...sized,
    members: [...sized.members, { ...last, shape: { ...last.shape, length: 0, size: 0 } }],
  };
}
