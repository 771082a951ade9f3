import { asBuffer } from "../base/bytes";
import { FormatError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { encodeRecords, encodeTypes } from "../btf/builder";
import { parseBtfExt } from "../btf/ext";
import { parseBtfFile } from "../btf/file";
import { mapReferences, referencesOf } from "../btf/references";
import { type BtfType, isComposite, type TypeId } from "../btf/types";
import { findSection, isElf, parseElf } from "../elf/file";
import { StringTable } from "../elf/string-table";
import type { FieldPath } from "../relocate/core/access";
import { CoreResolver } from "../relocate/core/resolver";
import { BPF_CORE_TYPE_ID_LOCAL, BPF_CORE_TYPE_MATCHES } from "../uapi/bpf";

/** How much of a type an answer depends on. */
type Extent =
  /** Its own kind and size, and those of its elements. */
  | "layout"
  /** Also whatever it points to, down to the names of structs. */
  | "shape"
  /** Also the members of structs that are not behind a pointer. */
  | "members"
  /** What "members" becomes behind a pointer. */
  | "pointee";

/** The object has no .BTF.ext section, where its CO-RE relocations would be. */
export class NoBtfExtError extends FormatError {}

/**
 * The part of a kernel's BTF that gives some objects' CO-RE relocations the same answers.
 * @throws FormatError, from `add`, if the object is malformed or was compiled without `-g`.
 * @kernel none
 */
export class MinimalBtf {
  private readonly reached = new Map<TypeId, Set<Extent>>();
  private readonly members = new Map<TypeId, Set<number>>();

  constructor(private readonly kernel: Btf) {}

  /** Keeps what one object asks about. What the kernel lacks, the result lacks too. */
  add(object: Uint8Array): void {
    const bytes = asBuffer(object);
    const btf = parseBtfFile(bytes);
    const section = isElf(bytes) ? findSection(parseElf(bytes), ".BTF.ext") : undefined;
    if (!section) throw new NoBtfExtError("it is not a BPF object with code, compiled with -g");
    const { coreRelocations } = parseBtfExt(section.data, btf);
    const resolver = new CoreResolver(btf, [() => [this.kernel]]);
    for (const relocation of [...coreRelocations.values()].flat()) {
      if (relocation.kind === BPF_CORE_TYPE_ID_LOCAL) continue;
      // Of several matches all stay, since a later relocation may rule out the first.
      for (const { id, answer } of resolver.resolve(relocation).matches) {
        if (answer.path) this.keepPath(answer.path);
        else this.keep(id, relocation.kind === BPF_CORE_TYPE_MATCHES ? "members" : "shape");
      }
    }
  }

  /** Raw BTF. A pointer to a type that is left out points to void. */
  encode(): Buffer {
    const ids = [...this.reached.keys()].sort((a, b) => a - b);
    const renumbered = new Map(ids.map((id, index) => [id, index + 1]));
    const types = ids.map((id) => mapReferences(this.trimmed(id), (it) => renumbered.get(it) ?? 0));
    const strings = new StringTable();
    return encodeRecords(
      encodeTypes(types, strings),
      strings,
      this.kernel.sections.littleEndian,
      "long",
    );
  }

  private trimmed(id: TypeId): BtfType {
    const type = this.kernel.type(id);
    if (!isComposite(type)) return type;
    const members = type.members.filter((_, index) => this.members.get(id)?.has(index));
    return { ...type, members, hasBitfields: members.some(({ bitSize }) => bitSize > 0) };
  }

  private keepPath({ steps }: FieldPath): void {
    for (const { container, index, member, type } of steps) {
      if (member) this.keepMember(container, index);
      this.keep(type, "layout");
    }
  }

  private keepMember(id: TypeId, index: number): void {
    this.members.set(id, (this.members.get(id) ?? new Set<number>()).add(index));
  }

  private keep(root: TypeId, rootExtent: Extent): void {
    const pending: [TypeId, Extent][] = [[root, rootExtent]];
    for (const [id, extent] of pending) {
      const extents = this.reached.get(id) ?? new Set();
      if (id === 0 || extents.has(extent)) continue;
      this.reached.set(id, extents.add(extent));
      const type = this.kernel.type(id);
      const inner = extentInside(type, extent);
      if (!inner) continue;
      for (const [index, target] of referencesOf(type).entries()) {
        if (isComposite(type)) this.keepMember(id, index);
        pending.push([target, inner]);
      }
    }
  }
}

/** Undefined if nothing that the type refers to is needed. */
function extentInside(type: BtfType, extent: Extent): Extent | undefined {
  if (isComposite(type)) return extent === "members" ? extent : undefined;
  if (extent === "layout" || extent === "shape") {
    return extent === "layout" && type.kind === "ptr" ? undefined : extent;
  }
  if (type.kind === "ptr") return "pointee";
  return type.kind === "array" || type.kind === "func_proto" ? "members" : extent;
}
