import { FormatError } from "../../base/errors";
import {
  type Converter,
  convertInteger,
  copyConverter,
  renumbering,
  resizeFloat,
} from "./convert-scalar";
import { isBigEndian, isPadding } from "./guess";
import {
  type ArrayShape,
  type IntegerShape,
  isRecord,
  type MemberShape,
  namedMembers,
  type RecordShape,
  type Shape,
  strideOf,
} from "./shape";

/** What becomes of one member when a value is converted to another type. */
export interface LayoutChange {
  /** `value.packets` */
  readonly member: string;
  /** `reinterpreted`: it keeps bytes that meant something else. */
  readonly change: "moved" | "resized" | "added" | "dropped" | "reinterpreted";
  /** A sentence that says so. */
  readonly text: string;
}

export interface ValueConversion {
  /** Undefined if the bytes can be taken as they are: the size is the same, and no shared member has moved. */
  readonly convert: Converter | undefined;
  readonly changes: readonly LayoutChange[];
}

interface Step {
  readonly run: Converter;
  /** Whether every shared member keeps its place and its width. */
  readonly isInPlace: boolean;
}

/**
 * Matches members by name. Throws a FormatError if no value of the one type can become one of the other.
 * With `strict`, a new member starts as zero even where the bytes could be taken as they are.
 */
export function valueConversion(
  from: Shape,
  to: Shape,
  path: string,
  { strict = false } = {},
): ValueConversion {
  const planner = new Planner();
  const { run, isInPlace } = planner.step(from, to, path);
  if (!isInPlace || from.size !== to.size || (strict && planner.changes.length > 0))
    return { convert: run, changes: [...planner.changes, ...planner.whenConverted] };
  return { convert: undefined, changes: planner.whenCopied };
}

class Planner {
  readonly changes: LayoutChange[] = [];
  /** What there is to say if the bytes turn out to be copied. */
  readonly whenCopied: LayoutChange[] = [];
  /** What there is to say of a conversion, without being a reason for one. */
  readonly whenConverted: LayoutChange[] = [];

  step(from: Shape, to: Shape, path: string): Step {
    if (isRecord(from) && isRecord(to)) return this.record(from, to, path);
    if (from.kind === "array" && to.kind === "array") return this.array(from, to, path);
    if (from.kind === "integer" && to.kind === "integer") return this.integer(from, to, path);
    if (from.kind === "float" && to.kind === "float" && from.size !== to.size) {
      this.note(path, "resized", `went from ${8 * from.size} to ${8 * to.size} bits`);
      return { run: resizeFloat(from, path), isInPlace: false };
    }
    if (from.size !== to.size) {
      throw new FormatError(`${path} was ${kindText(from)}, and cannot become ${kindText(to)}`);
    }
    if (from.kind !== to.kind) {
      this.whenCopied.push(
        this.note(
          path,
          "reinterpreted",
          `was ${kindText(from)}, and keeps its bytes as ${kindText(to)}`,
        ),
      );
    }
    return { run: copyConverter(to.size), isInPlace: true };
  }

  private record(from: RecordShape, to: RecordShape, path: string): Step {
    const olds = new Map(realMembers(from).map((it) => [it.name, it]));
    const shared: (Step & { old: MemberShape; now: MemberShape })[] = [];
    for (const now of realMembers(to)) {
      const [old, member] = [olds.get(now.name), `${path}.${now.name}`];
      olds.delete(now.name);
      if (!old) {
        this.note(member, "added", "is new, and starts as zero");
        this.whenCopied.push(
          change(member, "reinterpreted", "is new, and takes the bytes that were in its place"),
        );
        continue;
      }
      if (old.offset !== now.offset)
        this.note(member, "moved", `moved from offset ${old.offset} to ${now.offset}`);
      shared.push({ ...this.step(old.shape, now.shape, member), old, now });
    }
    for (const name of olds.keys())
      this.whenCopied.push(this.note(`${path}.${name}`, "dropped", "is gone"));
    requireUnionsWhole(shared, path);
    return {
      isInPlace: shared.every(({ isInPlace, old, now }) => isInPlace && old.offset === now.offset),
      run(source, fromAt, target, toAt) {
        for (const { run, old, now } of shared)
          run(source, fromAt + old.offset, target, toAt + now.offset);
      },
    };
  }

  private array(from: ArrayShape, to: ArrayShape, path: string): Step {
    const element = this.step(from.element, to.element, `${path}[]`);
    const [fromStride, toStride] = [strideOf(from), strideOf(to)];
    const kept = Math.min(from.length, to.length);
    if (from.length !== to.length)
      this.note(path, "resized", `went from ${from.length} to ${to.length} elements`);
    const isText = from.isText && to.isText;
    return {
      isInPlace: element.isInPlace && from.size === to.size && from.length === to.length,
      run(source, fromAt, target, toAt) {
        let hasEnded = false;
        for (let i = 0; i < kept; i++) {
          element.run(source, fromAt + i * fromStride, target, toAt + i * toStride);
          hasEnded ||= isText && source.getUint8(fromAt + i) === 0;
        }
        if (hasEnded || kept === from.length) return;
        if (isText)
          throw new FormatError(`${path}: its text does not fit in ${to.length} bytes with a NUL`);
        for (let at = kept * fromStride; at < from.size; at++) {
          if (source.getUint8(fromAt + at) === 0) continue;
          throw new FormatError(
            `${path}: element ${Math.floor(at / fromStride)} is in use, and only ${kept} fit`,
          );
        }
      },
    };
  }

  private integer(from: IntegerShape, to: IntegerShape, path: string): Step {
    const isInPlace = from.bits === to.bits && from.bitOffset === to.bitOffset;
    if (from.bits !== to.bits)
      this.note(path, "resized", `went from ${from.bits} to ${to.bits} bits`);
    else if (!isInPlace)
      this.note(path, "moved", `moved from bit ${from.bitOffset} to ${to.bitOffset}`);
    const renumbered = renumbering(from, to);
    if (renumbered.size > 0) {
      this.note(path, "moved", "has other numbers for its enumerators, and keeps each by its name");
      this.whenCopied.push(
        change(path, "reinterpreted", "keeps its number, although its enumerators have others now"),
      );
    }
    const isSame = isInPlace && !to.irregular && from.signed === to.signed && renumbered.size === 0;
    if (from.signed !== to.signed && from.meaning !== "enum") {
      const now = to.signed ? "signed" : "unsigned";
      this.whenCopied.push(change(path, "reinterpreted", `keeps its bits, and is ${now} now`));
    }
    // Mostly only the declaration has changed, and the bytes were in that order all along.
    if (isInPlace && isBigEndian(from) !== isBigEndian(to)) {
      const now = isBigEndian(to) ? "now" : "no longer";
      const noted = change(path, "reinterpreted", `keeps its bytes, and is ${now} big-endian`);
      this.whenCopied.push(noted);
      if (isSame) this.whenConverted.push(noted);
    }
    if (isSame) return { run: copyConverter(to.size), isInPlace };
    const isWidened = to.bits > from.bits && !from.signed && !from.irregular && !to.irregular;
    if (isWidened && renumbered.size === 0 && !isBigEndian(from) && !isBigEndian(to)) {
      return { run: copyConverter(from.size), isInPlace };
    }
    return { run: convertInteger(from, to, renumbered, path), isInPlace };
  }

  private note(member: string, kind: LayoutChange["change"], what: string): LayoutChange {
    const noted = change(member, kind, what);
    this.changes.push(noted);
    return noted;
  }
}

function change(member: string, kind: LayoutChange["change"], what: string): LayoutChange {
  return { member, change: kind, text: `${member} ${what}` };
}

function realMembers(shape: RecordShape): MemberShape[] {
  return namedMembers(shape).filter(({ name }) => !isPadding(name));
}

function kindText({ kind, size }: Shape): string {
  return `${/^[ai]/.test(kind) ? "an" : "a"} ${kind} of ${size} bytes`;
}

/** Nothing tells which member of a union is in use, so those that share bytes must move together. */
function requireUnionsWhole(
  shared: readonly (Step & { old: MemberShape; now: MemberShape })[],
  path: string,
): void {
  const bitsOf = ({ offset, shape }: MemberShape): [number, number] => {
    const start = 8 * offset + (shape.kind === "integer" ? shape.bitOffset : 0);
    return [start, start + (shape.kind === "integer" ? shape.bits : 8 * shape.size)];
  };
  for (const side of ["old", "now"] as const) {
    const [first, ...rest] = shared.toSorted((a, b) => bitsOf(a[side])[0] - bitsOf(b[side])[0]);
    let furthest = first;
    for (const next of rest) {
      const last = furthest ?? next;
      const [start, end] = bitsOf(next[side]);
      const moveTogether =
        last.isInPlace &&
        next.isInPlace &&
        last.now.offset - last.old.offset === next.now.offset - next.old.offset;
      if (start < bitsOf(last[side])[1] && end > start && !moveTogether) {
        throw new FormatError(
          `${path}.${last.now.name} and ${path}.${next.now.name} share bytes in a union that has changed, and nothing tells which is in use`,
        );
      }
      if (end > bitsOf(last[side])[1]) furthest = next;
    }
  }
}
