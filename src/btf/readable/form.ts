import type { ValueFormat } from "../value/guess";
import { sumScalar } from "./numbers";
import type { Scalar } from "./scalar";

/** A type as people read it. Printing, filtering, comparing and typing all go by this one reading. */
export type Form = Leaf | List | Group;

export interface Leaf {
  readonly kind: "leaf";
  readonly scalar: Scalar;
  /** What the type has within, for expressions: a prefix's length, an address's bytes. */
  readonly inside?: Form | undefined;
}

/** An array, or with `cpus` the same member on each CPU. */
export interface List {
  readonly kind: "list" | "cpus";
  readonly element: Form;
  readonly length: number;
  readonly stride: number;
}

export interface Group {
  readonly kind: "group";
  readonly members: readonly GroupMember[];
}

export interface GroupMember {
  readonly name: string;
  readonly offset: number;
  readonly form: Form;
  /** For the one column of a union of addresses: the members that it stands for, the IPv6 arm first. */
  readonly arms?: readonly GroupMember[] | undefined;
}

/** Formats by the path of a member, such as `value.peers[].addr`. */
export type Overrides = ReadonlyMap<string, ValueFormat>;

export function leaf(scalar: Scalar, inside?: Form): Leaf {
  return { kind: "leaf", scalar, inside };
}

export function memberPath(parent: string, name: string): string {
  return parent ? `${parent}.${name}` : name;
}

/** A per-CPU value whose counters are added up. Any other member has a value for each CPU. */
export function summedForm(form: Form, slots: number, stride: number): Form {
  const counts = (scalar: Scalar): boolean => scalar.wrapSum !== undefined;
  const sum = (form: Form): Form => {
    if (form.kind === "group")
      return { ...form, members: form.members.map((it) => ({ ...it, form: sum(it.form) })) };
    if (!hasScalar(form, counts)) return eachCpuForm(form, slots, stride);
    return form.kind === "leaf"
      ? leaf(sumScalar(form.scalar, slots, stride))
      : { ...form, element: sum(form.element) };
  };
  return hasScalar(form, counts) ? sum(form) : eachCpuForm(form, slots, stride);
}

export function eachCpuForm(element: Form, length: number, stride: number): List {
  return { kind: "cpus", element, length, stride };
}

export function hasScalar(form: Form, test: (scalar: Scalar) => boolean | undefined): boolean {
  if (form.kind === "leaf") return test(form.scalar) === true;
  if (form.kind === "group") return form.members.some((it) => hasScalar(it.form, test));
  return hasScalar(form.element, test);
}
