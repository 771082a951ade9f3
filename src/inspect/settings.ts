// What an object says through no instruction, and no map or variable that an upgrade would carry over.

import { groupBy } from "../base/records";
import type { Btf } from "../btf/btf";
import { typeSignature } from "../btf/signature";
import { isComposite, type TypeId } from "../btf/types";
import { globalVariables } from "../spec/configure";
import type { ObjectSpec } from "../spec/types";
import { SHF_ALLOC, SHF_EXECINSTR } from "../uapi/elf";

export interface Setting {
  readonly name: string;
  readonly text: string;
}

/** These are compared with their functions, or say only how the kernel calls its own. */
const OTHER_TAGS = /^(arg:|bpf_(kfunc|fastcall)$)/;

export function settingsOf(spec: ObjectSpec): Setting[] {
  const { btf } = spec;
  const typed = btf ? [sectionSettings(btf, spec), declarationTags(btf), pointerTags(btf)] : [];
  return byName([...typed.flat(), ...sectionContents(spec), ...otherData(spec)]);
}

/** Two types or variables may have one name. */
export function byName(all: readonly Setting[]): Setting[] {
  return Array.from(
    groupBy(all, ({ name }) => name),
    ([name, same]) => ({
      name,
      text: [...new Set(same.map(({ text }) => text))].sort().join(", "),
    }),
  );
}

function isLoaded(section: string, { maps }: ObjectSpec): boolean {
  return (
    /^(\.?maps|license|\.k(syms|config)|\??\.struct_ops.*)$/.test(section) ||
    maps.some((it) => it.globals?.section === section)
  );
}

/** An arena's variables, and data that has no types. */
function otherData(spec: ObjectSpec): Setting[] {
  const variables = globalVariables(spec);
  return spec.maps.flatMap((map) => {
    const { kind, section, size, bytes = Buffer.alloc(0) } = map.globals ?? {};
    if (!kind || kind === "rodata" || kind === "kconfig") return [];
    const own = variables.filter((it) => it.map === map);
    const whole =
      own.length === 0 ? [{ name: `section ${section}`, offset: 0, size: size ?? 0 }] : [];
    return (kind === "arena" ? [...own, ...whole] : whole).map((it) => ({
      name: it.name,
      text: `${it.size} bytes ${bytes.toString("hex", it.offset, it.offset + it.size)}`.trim(),
    }));
  });
}

/** Such as `version`. */
function sectionContents(spec: ObjectSpec): Setting[] {
  return spec.elf.sections.flatMap(({ name, flags, data }) => {
    const isData = (flags & (SHF_ALLOC | SHF_EXECINSTR)) === SHF_ALLOC;
    const isOfCompiler = /^\.(BTF|eh_frame|jumptables|llvm)/.test(name);
    return isData && !isOfCompiler && !isLoaded(name, spec) && data.some(Boolean)
      ? { name: `section ${name}`, text: data.toString("hex") }
      : [];
  });
}

/** What other loaders read from sections that are no maps, as libxdp does from `.xdp_run_config`. `__uint` puts a number into a type. */
function sectionSettings(btf: Btf, spec: ObjectSpec): Setting[] {
  const textOf = (id: TypeId): string => {
    const type = btf.resolve(id);
    const target = type.kind === "ptr" && type.type ? btf.resolve(type.type) : undefined;
    return target?.kind === "array" ? `${target.length}` : typeSignature(btf, id).trim();
  };
  return Array.from(btf.ofKind("datasec")).flatMap(([, { name: section, entries }]) =>
    (isLoaded(section, spec) ? [] : entries).flatMap((entry) => {
      const variable = btf.type(entry.type);
      if (variable.kind !== "var") return [];
      const type = btf.resolve(variable.type);
      const text = isComposite(type)
        ? type.members.map((it) => `${it.name}=${textOf(it.type)}`).join(" ")
        : textOf(variable.type);
      return { name: `${section} ${variable.name}`, text };
    }),
  );
}

const tagName = (owner: string, member?: string): string =>
  `tag of ${owner || "(anon)"}${member === undefined ? "" : `.${member}`}`;

/** Such as `__contains`, and `__exception_cb`. */
function declarationTags(btf: Btf): Setting[] {
  return Array.from(btf.ofKind("decl_tag")).flatMap(([, { name, type, componentIndex }]) => {
    if (OTHER_TAGS.test(name)) return [];
    const owner = btf.type(type);
    const member = isComposite(owner) ? owner.members[componentIndex]?.name : undefined;
    return { name: tagName(owner.name, member), text: name };
  });
}

const KERNEL_FIELDS =
  /^bpf_((res_)?spin_lock|timer|wq|task_work|list_(head|node)|rb_(root|node)|refcount)$/;

/** Such as `__kptr`, with what it points to. A kernel knows a lock or a timer by its type's name alone. */
function pointerTags(btf: Btf): Setting[] {
  const tagged = (name: string, id: TypeId): Setting[] => {
    let type = btf.resolve(id);
    while (type.kind === "array") type = btf.resolve(type.type);
    if (KERNEL_FIELDS.test(type.name))
      return [{ name: name.replace("tag", "type"), text: `struct ${type.name}` }];
    const tag = type.kind === "ptr" && type.type ? btf.type(type.type) : undefined;
    return tag?.kind === "type_tag"
      ? [{ name, text: `${tag.name} ${typeSignature(btf, tag.type).trim()}` }]
      : [];
  };
  return [
    ...Array.from(btf.ofKind("var")).flatMap(([, it]) => tagged(tagName(it.name), it.type)),
    ...[...btf.ofKind("struct"), ...btf.ofKind("union")].flatMap(([, { name, members }]) =>
      members.flatMap((it) => tagged(tagName(name, it.name), it.type)),
    ),
  ];
}
