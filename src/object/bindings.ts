import type { Value } from "../btf/value/decode";

/**
 * What the compiler knows of one object. `tsbpf gen typescript` writes these for an object, so that
 * a wrong name fails in `tsc`; without them any name compiles, and a wrong one throws.
 */
export interface Bindings {
  /** The names of the programs. */
  readonly programs: string;
  /** Each map's key and value. */
  readonly maps: object;
  /** Each global variable's value. */
  readonly globals: object;
  /** The named structs and unions, such as those of events. */
  readonly types: object;
  /** The same under `human: true`. */
  readonly human?: Bindings;
  /** From there, the way back. */
  readonly plain?: Bindings;
}

/** The bindings of an object that is configured or loaded with `human: true`. */
export type HumanBindings<B extends Bindings> = B extends { human: infer H extends Bindings }
  ? H
  : AnyBindings;

/** The same for `human: false`. */
export type PlainBindings<B extends Bindings> = B extends { plain: infer P extends Bindings }
  ? P
  : B;

/** The bindings of an object that is known only at run time. */
export interface AnyBindings extends Bindings {
  readonly maps: Record<string, { key: Value; value: Value }>;
  readonly globals: Record<string, Value>;
  readonly types: Record<string, Value>;
}

export type NameIn<T> = keyof T & string;
export type KeyOf<M> = M extends { key: infer K } ? K : never;
export type ValueOf<M> = M extends { value: infer V } ? V : never;

/** For a parameter that takes an object with any bindings, or with none. */
// biome-ignore lint/suspicious/noExplicitAny: bindings are both taken and given, so no narrower type admits them all
export type SomeBindings = any;
