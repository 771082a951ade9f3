import type { Btf } from "../btf/btf";
import { hasField } from "../btf/lookup/field-offset";
import { isEnum } from "../btf/types";

/** What is known of a kernel that need not be running. */
export interface KernelProfile {
  /** What to call it. */
  readonly name: string;
  readonly btf: Btf;
  /** Undefined if nothing is known of its modules. */
  modules?(): readonly { readonly name: string; readonly btf: Btf }[];
  /** As `uname -r` prints it. */
  readonly release?: string | undefined;
  /** As KERNEL_VERSION packs it. A distribution's release mostly leaves the patch level out. */
  readonly version?: number | undefined;
  /** The text of its configuration. */
  config?(): string | undefined;
  /** The functions that a kprobe can be put on. */
  traceable?(): ReadonlySet<string> | undefined;
}

const enumerators = new WeakMap<Btf, Map<string, ReadonlySet<string>>>();

/** Undefined if the kernel's BTF lacks the enum itself. An anonymous one has the name "". */
export function hasEnumerator(btf: Btf, type: string, name: string): boolean | undefined {
  const known = enumerators.get(btf) ?? new Map<string, ReadonlySet<string>>();
  enumerators.set(btf, known);
  if (!known.has(type)) {
    const id = type ? btf.find(type, "enum") : undefined;
    const all = type
      ? id
        ? [btf.type(id)]
        : []
      : Array.from(btf.ofKind("enum"), ([, it]) => it).filter((it) => !it.name);
    known.set(
      type,
      new Set(all.flatMap((it) => (isEnum(it) ? it.values.map((value) => value.name) : []))),
    );
  }
  const names = known.get(type);
  return names?.size ? names.has(name) : undefined;
}

export function hasFunction(btf: Btf, ...names: string[]): boolean {
  return names.some((it) => btf.find(it, "func") !== undefined);
}

/** Each is `STRUCT.MEMBER`, or a struct by itself. */
export function hasMember(btf: Btf, ...members: string[]): boolean {
  return members.some(
    (it) => btf.find(it.split(".")[0] as string, "struct") !== undefined && hasField(btf, it),
  );
}
