// The one rule by which `map restore` and `app apply` carry a value to another type: by name, or not at all.

import { FormatError } from "../../base/errors";
import { ADDRESS_BYTES } from "../../text/address";
import { readBits, writeBits } from "./bits";
import {
  type Converter,
  convertEnum,
  convertInteger,
  copyConverter,
  keepsEnumerators,
  MisfitError,
  resizeFloat,
} from "./convert-scalar";
import { isBigEndian } from "./guess";
import {
  type ArrayShape,
  bytesShape,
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
  /** `retyped`: it keeps its value in other bits. `replaced`: nothing tells whether what has its name or its place means the same. */
  readonly change: "moved" | "resized" | "retyped" | "added" | "dropped" | "replaced";
  /** A sentence that says so. */
  readonly text: string;
}

export interface ValueConversion {
  /** Undefined if the two types mean the same by the same bytes. */
  readonly convert: Converter | undefined;
  readonly changes: readonly LayoutChange[];
}

/** The losses that are taken. Any other is a MisfitError when a value meets it. */
export interface Consent {
  /** Whether a member that is `dropped` or `replaced` may be left behind while it holds a value. */
  drops?(change: LayoutChange): boolean;
  /** Whether a member may start as zero where its value does not fit. */
  zeroes?(member: string): boolean;
}

interface Step {
  readonly run: Converter;
  /** Whether every shared member keeps its very bytes, in their place. */
  readonly isInPlace: boolean;
}

type Shared = Step & { readonly old: MemberShape; readonly now: MemberShape };

/** Matches members by name. Throws a FormatError if no value of the one type can become one of the other. */
export function valueConversion(
  from: Shape,
  to: Shape,
  path: string,
  consent: Consent = {},
): ValueConversion {
  const planner = new Planner(consent);
  const { run } = planner.step(from, to, path);
  const whole = planner.changes.find((it) => isLoss(it) && it.member === path);
  if (whole) throw new MisfitError(path, whole.text);
  return { convert: planner.foundNoChange(from, to) ? undefined : run, changes: planner.changes };
}

export function meansTheSame(from: Shape, to: Shape): boolean {
  const planner = new Planner({});
  planner.step(from, to, "");
  return planner.foundNoChange(from, to);
}

/** A key with a zero in place of a member would be another entry's, such as a wildcard's. */
export function consentForKeys({ drops }: Consent): Consent {
  return { drops: (it) => it.change === "dropped" && drops?.(it) === true };
}

/** The type with other names for some members, which are given as `namesMember` takes them. */
export function renamed(
  shape: Shape,
  names: Readonly<Record<string, string>>,
  path: string,
): Shape {
  if (shape.kind === "array") return { ...shape, element: renamed(shape.element, names, path) };
  if (!isRecord(shape)) return shape;
  const members = shape.members.map((it) => {
    const own = it.name ? `${path}.${it.name}` : path;
    const [, name] = Object.entries(names).find(([old]) => `.${own}`.endsWith(`.${old}`)) ?? [];
    return { ...it, name: it.name && (name ?? it.name), shape: renamed(it.shape, names, own) };
  });
  const all = namedMembers({ ...shape, members }).map(({ name }) => name);
  const taken = all.find((it, i) => all.indexOf(it) !== i);
  if (taken)
    throw new FormatError(`rename: there is a ${path}.${taken} already; rename that one too`);
  return { ...shape, members };
}

/** `path`, and the paths of all members within. */
export function memberPaths(shape: Shape | undefined, path: string): string[] {
  if (shape?.kind === "array") return memberPaths(shape.element, path);
  const members = shape && isRecord(shape) ? namedMembers(shape) : [];
  return [path, ...members.flatMap((it) => memberPaths(it.shape, `${path}.${it.name}`))];
}

export function isLoss({ change }: LayoutChange): boolean {
  return change === "dropped" || change === "replaced";
}

class Planner {
  readonly changes: LayoutChange[] = [];
  /** The elements of some array lie apart differently, although no member of theirs has changed. */
  private restrides = false;

  constructor(private readonly consent: Consent) {}

  foundNoChange(from: Shape, to: Shape): boolean {
    return this.changes.length === 0 && from.size === to.size && !this.restrides;
  }

  step(from: Shape, to: Shape, path: string): Step {
    const why = whyUnrelated(from, to);
    if (why) return this.lose(from, this.note(path, "replaced", why));
    if (isRecord(from) && isRecord(to)) return this.record(from, to, path);
    let step: Step = { run: copyConverter(to.size), isInPlace: true };
    if (from.kind === "array" && to.kind === "array") step = this.array(from, to, path);
    else if (from.kind === "integer" && to.kind === "integer") step = this.integer(from, to, path);
    else if (from.kind === "float" && from.size !== to.size) {
      this.note(path, "resized", `went from ${8 * from.size} to ${8 * to.size} bits`);
      step = { run: resizeFloat(from, path), isInPlace: false };
    }
    return this.consent.zeroes?.(path) ? { ...step, run: orZero(step.run, to) } : step;
  }

  private record(from: RecordShape, to: RecordShape, path: string): Step {
    const olds = new Map(namedMembers(from).map((it) => [it.name, it]));
    const members = namedMembers(to);
    const kept = members.filter(({ name }) => olds.has(name));
    const added = members.filter(({ name }) => !olds.has(name));
    const earlier = this.changes.length;
    const shared: Shared[] = [];
    for (const now of members) {
      const [old, member] = [olds.get(now.name), `${path}.${now.name}`];
      olds.delete(now.name);
      if (!old) {
        const arm = kept.find((it) => overlap(it, now));
        const start = arm ? `shares the bytes of ${arm.name}` : "starts as zero";
        this.note(member, "added", `is new, and ${start}`);
        continue;
      }
      if (old.offset !== now.offset)
        this.note(member, "moved", `moved from offset ${old.offset} to ${now.offset}`);
      shared.push({ ...this.step(old.shape, now.shape, member), old, now });
    }
    const clash = clashIn(shared, path);
    if (clash) {
      this.changes.length = earlier;
      return this.lose(from, this.note(path, "replaced", `cannot be converted, since ${clash}`));
    }
    const [wasAfter, isAfter] = [predecessors(from, kept), predecessors(to, kept)];
    const gone = Array.from(olds.values(), (old): Shared => {
      const member = `${path}.${old.name}`;
      const arms = shared.map((it) => it.old).filter((it) => overlap(it, old));
      const end = Math.max(...arms.map(({ offset, shape }) => offset + shape.size));
      const rest = old.offset + old.shape.size - end;
      if (arms[0] && rest > 0) {
        // Where the longer arm is in use, its first bytes would pass for a value of the shorter.
        const text = `is gone, and ${arms[0].name} would keep only its first bytes`;
        const tail = { ...old, offset: end, shape: bytesShape(rest) };
        return {
          ...this.lose(tail.shape, this.note(member, "replaced", text)),
          old: tail,
          now: tail,
        };
      }
      if (arms.some((it) => it.offset === old.offset && meansTheSame(it.shape, old.shape))) {
        this.note(member, "moved", `is gone, and ${arms[0]?.name} keeps its bytes`);
        return { run() {}, isInPlace: true, old, now: old };
      }
      const likely = added.filter(
        (it) =>
          it.offset === old.offset ||
          it.shape.size === old.shape.size ||
          isAfter.get(it.name) === wasAfter.get(old.name),
      );
      const heir =
        likely.find(({ name }) => name.includes(old.name) || old.name.includes(name)) ??
        likely.find(({ offset }) => offset === old.offset) ??
        likely[0];
      const change = heir
        ? this.note(member, "replaced", `is gone, unless ${heir.name} is its new name`)
        : this.note(member, "dropped", "is gone");
      return { ...this.lose(old.shape, change), old, now: old };
    });
    const steps = [...gone, ...shared];
    return {
      isInPlace: shared.every(({ isInPlace, old, now }) => isInPlace && old.offset === now.offset),
      run(source, fromAt, target, toAt) {
        for (const { run, old, now } of steps)
          run(source, fromAt + old.offset, target, toAt + now.offset);
      },
    };
  }

  private array(from: ArrayShape, to: ArrayShape, path: string): Step {
    const [fromStride, toStride] = [strideOf(from), strideOf(to)];
    // The sign of a character is the compiler's choice, and says nothing of the text.
    const isText = (from.isText || to.isText) && holdsBytes(from) && holdsBytes(to);
    const element = isText
      ? { run: copyConverter(1), isInPlace: true }
      : this.step(from.element, to.element, `${path}[]`);
    const kept = Math.min(from.length, to.length);
    if (from.length !== to.length)
      this.note(path, "resized", `went from ${from.length} to ${to.length} elements`);
    this.restrides ||= fromStride !== toStride;
    const needsEnd = from.isText && to.isText && kept < from.length;
    return {
      isInPlace: element.isInPlace && from.size === to.size && from.length === to.length,
      run(source, fromAt, target, toAt) {
        let hasEnded = false;
        for (let i = 0; i < kept; i++) {
          element.run(source, fromAt + i * fromStride, target, toAt + i * toStride);
          hasEnded ||= needsEnd && source.getUint8(fromAt + i) === 0;
        }
        if (needsEnd && !hasEnded && kept > 0)
          throw new MisfitError(path, `${path}: its text does not fit in ${kept} bytes with a NUL`);
        for (let at = kept * fromStride; at < from.size; at++) {
          if (source.getUint8(fromAt + at) === 0) continue;
          throw new MisfitError(
            path,
            `${path}: element ${Math.floor(at / fromStride)} is in use, and only ${kept} fit`,
          );
        }
      },
    };
  }

  private integer(from: IntegerShape, to: IntegerShape, path: string): Step {
    const earlier = this.changes.length;
    if (from.bits !== to.bits)
      this.note(path, "resized", `went from ${from.bits} to ${to.bits} bits`);
    else if (from.bitOffset !== to.bitOffset)
      this.note(path, "moved", `moved from bit ${from.bitOffset} to ${to.bitOffset}`);
    if (!keepsEnumerators(from, to)) {
      this.note(path, "retyped", "has other enumerators, and keeps each by its name");
      return { run: convertEnum(from, to, path), isInPlace: false };
    }
    if (from.signed !== to.signed && from.meaning !== "enum")
      this.note(path, "retyped", `is ${to.signed ? "signed" : "unsigned"} now`);
    else if (to.meaning === "bool" && from.meaning !== "bool")
      this.note(path, "retyped", "is a bool now");
    const isInPlace = this.changes.length === earlier;
    const isPlain = !from.irregular && !to.irregular && !isBigEndian(from) && !isBigEndian(to);
    const isWidened = to.bits > from.bits && !from.signed && isPlain;
    const isCopied = isWidened || (isInPlace && !to.irregular);
    const typed = isInPlace ? from : to;
    return {
      run: isCopied ? copyConverter(from.size) : convertInteger(from, typed, path),
      isInPlace,
    };
  }

  /** A member that nothing in the new type can hold. Only one that holds nothing can go unasked. */
  private lose(shape: Shape, change: LayoutChange): Step {
    const { member, text } = change;
    const isTaken = this.consent.drops?.(change);
    const isAlwaysSet = namesZero(shape);
    const run: Converter = (source, at) => {
      if (isAlwaysSet || !isZero(shape, source, at))
        throw new MisfitError(member, text, change.change === "dropped" || undefined);
    };
    return { run: isTaken ? () => {} : run, isInPlace: false };
  }

  private note(member: string, change: LayoutChange["change"], what: string): LayoutChange {
    const noted = { member, change, text: `${member} ${what}` };
    this.changes.push(noted);
    return noted;
  }
}

/** Why the same bytes, or the same number, may or may not mean the same in the other type. */
function whyUnrelated(from: Shape, to: Shape): string | undefined {
  const [old, now] = [kindText(from), kindText(to)];
  if (old !== now) return `was ${old}, and cannot become ${now}`;
  if (from.kind === "array" && to.kind === "array") {
    const isCutAnew =
      from.length !== to.length &&
      from.element.size !== to.element.size &&
      // Bytes, and an IPv6 address, are often declared anew in words of another size.
      (holdsBytes(from) ||
        holdsBytes(to) ||
        (from.size === to.size && to.size === ADDRESS_BYTES.ipv6));
    if (!isCutAnew) return undefined;
    return `was ${from.length} elements of ${8 * from.element.size} bits, and cannot become ${to.length} of ${8 * to.element.size}`;
  }
  // Often only the declaration has changed, and the bytes were in that order all along.
  if (isBigEndian(from) === isBigEndian(to) || from.size === 1 || to.size === 1) return undefined;
  return `is ${isBigEndian(to) ? "now" : "no longer"} big-endian, so nothing tells whether its bytes or its number should stay`;
}

/** For each member, the nearest before it that both types have. */
function predecessors(shape: RecordShape, kept: readonly MemberShape[]): Map<string, string> {
  const names = new Set(kept.map(({ name }) => name));
  const found = new Map<string, string>();
  let last = "";
  for (const { name } of namedMembers(shape)) {
    found.set(name, last);
    if (names.has(name)) last = name;
  }
  return found;
}

function kindText(shape: Shape): string {
  if (isRecord(shape)) return "a struct or union";
  if (shape.kind !== "integer") return shape.kind === "array" ? "an array" : "a float";
  if (shape.meaning === "enum") return "an enum";
  return shape.meaning === "pointer" ? "a pointer" : "an integer";
}

function holdsBytes({ element }: ArrayShape): boolean {
  return element.size === 1 && kindText(element) === "an integer";
}

/** Whether zero is a value of its own here, such as the first enumerator, and not the lack of one. */
function namesZero(shape: Shape): boolean {
  if (shape.kind === "integer") return shape.enumerators.some(({ value }) => value === 0n);
  if (shape.kind === "array") return shape.length > 0 && namesZero(shape.element);
  return isRecord(shape) && shape.members.some((it) => namesZero(it.shape));
}

function isZero(shape: Shape, data: DataView, at: number): boolean {
  if (shape.kind === "integer" && shape.irregular) return readBits(shape, data, at) === 0n;
  for (let i = 0; i < shape.size; i++) if (data.getUint8(at + i) !== 0) return false;
  return true;
}

function orZero(run: Converter, shape: Shape): Converter {
  return (source, fromAt, target, toAt) => {
    try {
      run(source, fromAt, target, toAt);
    } catch (error) {
      if (!(error instanceof MisfitError)) throw error;
      if (shape.kind === "integer") writeBits(shape, target, toAt, 0n);
      else new Uint8Array(target.buffer, target.byteOffset + toAt, shape.size).fill(0);
    }
  };
}

function bitsOf({ offset, shape }: MemberShape): [number, number] {
  const start = 8 * offset + (shape.kind === "integer" ? shape.bitOffset : 0);
  return [start, start + (shape.kind === "integer" ? shape.bits : 8 * shape.size)];
}

function overlap(one: MemberShape, other: MemberShape): boolean {
  const [[start, end], [otherStart, otherEnd]] = [bitsOf(one), bitsOf(other)];
  return Math.max(start, otherStart) < Math.min(end, otherEnd);
}

/** Nothing tells which member of a union is in use, so those that share bytes must move together. */
function clashIn(shared: readonly Shared[], path: string): string | undefined {
  for (const side of ["old", "now"] as const) {
    const [first, ...rest] = shared.toSorted((a, b) => bitsOf(a[side])[0] - bitsOf(b[side])[0]);
    let furthest = first;
    for (const next of rest) {
      const last = furthest ?? next;
      const moveTogether =
        last.isInPlace &&
        next.isInPlace &&
        last.now.offset - last.old.offset === next.now.offset - next.old.offset;
      if (overlap(last[side], next[side]) && !moveTogether)
        return `${path}.${last.now.name} and ${path}.${next.now.name} share bytes in a union that has changed, and nothing tells which is in use`;
      if (bitsOf(next[side])[1] > bitsOf(last[side])[1]) furthest = next;
    }
  }
  return undefined;
}

/** Whether one of `names` is this member or holds it, with as much of the path as the user chose to give. */
export function namesMember(names: readonly string[], member: string): boolean {
  const path = `.${member.replaceAll("[]", "")}.`;
  return names.some((name) =>
    // A bare `value` is a member of that name, and not the whole.
    /^(key|value)$/.test(name)
      ? path.includes(`.value.${name}.`)
      : path.includes(`.${name.replaceAll("[]", "")}.`),
  );
}
