import { viewOf } from "../../base/bytes";
import { FormatError, within } from "../../base/errors";
import type { Btf } from "../btf";
import type { TypeId } from "../types";
import type { Reader } from "../value/bits";
import type { Value } from "../value/decode";
import type { ValueFormat } from "../value/guess";
import { perLength, shapeForLength } from "../value/record-length";
import { isRecord, type MemberShape, type Shape, shapeOf } from "../value/shape";
import { compileFilter } from "./filter";
import { type Form, formOf } from "./form";
import { Members, resolveOverrides } from "./members";
import { formReader } from "./print";

export interface EventViewOptions {
  /** Formats by the name of a member, in place of the guesses. */
  readonly as?: Readonly<Record<string, ValueFormat>> | undefined;
  /** An expression that `matches` tests. */
  readonly where?: string | undefined;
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

  constructor(btf: Btf, typeId: TypeId, { as, where }: EventViewOptions = {}) {
    const shape = shapeOf(btf, typeId);
    const name = "value";
    this.hasFilter = where !== undefined;
    const membersIn = (form: Form): Members => new Members([{ name, base: "first", form }]);
    const overrides = within("as", () => resolveOverrides(membersIn(formOf(shape, name)), as));
    const reading = (sized: Shape): EventReading => {
      const form = formOf(sized, name, overrides);
      const members = membersIn(form);
      const test = where === undefined ? undefined : compileFilter(where, members).test;
      return {
        form,
        members,
        read: formReader(form),
        matches: (data, at) => test?.(data, at, 0, 0) ?? true,
      };
    };
    const last = isRecord(shape) ? shape.members.at(-1) : undefined;
    this.shortest = last?.shape.kind === "array" ? last.offset : shape.size;
    this.size = shape.size;
    this.isFlexible = last?.shape.kind === "array" && last.shape.length === 0;
    // The longest record shows what is wrong with `where` before any record comes.
    this.members = reading(
      shapeForLength(shape, Math.max(shape.size, LONGEST_RECORD)) ?? shape,
    ).members;
    this.readingFor = perLength(shape, (sized) => {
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

/** A last array of which nothing was sent is empty, so that every record has the same members. */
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
