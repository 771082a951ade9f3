// The type of the record that one call sends. A struct that merely has its size is no evidence.

import { unlessRefused } from "../base/errors";
import type { Btf } from "../btf/btf";
import { type DebugTypes, debugTypes, type LocalVariable } from "../btf/from-dwarf";
import type { TypeReference, TypeSources } from "../btf/type-file";
import type { TypeId } from "../btf/types";
import { isComposite } from "../btf/types";
import type { BufferWrite } from "./buffer-writes";
import { bufferWrites } from "./buffer-writes";
import { sourceAt } from "./calls";
import { globalVariables } from "./configure";
import { endsInArray, isKernels } from "./record-types";
import type { ObjectSpec } from "./types";

/** A record's type, with how that is known: `as the variable e has`. */
export interface RecordType extends TypeReference {
  readonly name: string;
  readonly why: string;
}

export class RecordEvidence {
  /** The kernel's structs that the code reads, whichever kernel's header they came from. */
  private readonly relocated: ReadonlySet<string>;

  /** `sources` are the object's own, or those of a file that has the DWARF which it lacks. */
  constructor(
    private readonly spec: ObjectSpec,
    private readonly sources: TypeSources,
    private readonly kernel: Btf | undefined,
  ) {
    const roots = [...spec.programs, ...spec.subprograms].flatMap((it) => it.coreRelocations);
    this.relocated = new Set(roots.flatMap(({ typeId }) => spec.btf?.resolve(typeId).name ?? []));
  }

  typeOf(write: BufferWrite): RecordType | undefined {
    const { size } = write;
    const stored = this.stored(write);
    const isWhole = stored && stored.btf.sizeOf(stored.typeId) === size;
    // Programs use one piece of scratch memory for records of several types.
    const found = isWhole
      ? stored
      : (this.ofVariable(write) ?? (size === undefined ? stored : undefined) ?? this.marked(write));
    return found && !this.hasRival(write, found) ? found : undefined;
  }

  /** A compiler makes one call of two that send as many bytes, and keeps the line of only one. */
  private hasRival(write: BufferWrite, found: RecordType): boolean {
    const { btf } = this.debug ?? {};
    const others = bufferWrites(this.spec).filter(
      (it) => it.calls[0]?.index !== write.calls[0]?.index,
    );
    const spoken = new Set(others.flatMap((it) => [...this.wordsOf(it)]));
    return this.variablesOf(write).some(({ name, typeId }) => {
      if (!btf || spoken.has(name) || !isComposite(btf.resolve(typeId))) return false;
      const isStored =
        this.isOfMap(btf, typeId, "keyType") || this.isOfMap(btf, typeId, "valueType");
      return (
        !isStored && btf.sizeOf(typeId) === write.size && named(btf, typeId, "").name !== found.name
      );
    });
  }

  private get debug(): DebugTypes | undefined {
    return this.sources.elf && debugTypes(this.sources.elf);
  }

  /** Those that can be the record. */
  private variablesOf({ source, calls }: BufferWrite): LocalVariable[] {
    const { debug } = this;
    if (!debug) return [];
    return calls
      .flatMap(({ within }) => debug.variablesIn(within.name))
      .filter(
        ({ typeId }) =>
          !this.isKernels(debug.btf, typeId) && unlessRefused(() => debug.btf.sizeOf(typeId)),
      )
      .filter(({ isPointer }) => !source || isPointer === (source.is !== "stack"));
  }

  /** The struct in a map or a global variable from which the bytes are sent. */
  private stored({ source }: BufferWrite): RecordType | undefined {
    const { btf, maps } = this.spec;
    const map = source?.is === "value" ? maps[source.map] : undefined;
    if (!btf || !source || !map) return undefined;
    const variable = globalVariables(this.spec).find(
      (it) => it.map === map && it.offset === source.offset,
    );
    const typeId = map.globals ? variable?.type : source.offset === 0 && map.valueType;
    const type = typeId ? btf.resolve(typeId) : undefined;
    // A struct of nothing but bytes is scratch memory.
    if (
      !typeId ||
      !type ||
      !isComposite(type) ||
      (type.members.length === 1 && endsInArray({ btf, typeId }))
    )
      return undefined;
    return named(btf, typeId, `which it sends from '${variable?.name ?? map.name}'`);
  }

  /** The variable that the call's line names, or the only one of its function that can be the record. */
  private ofVariable(write: BufferWrite): RecordType | undefined {
    const [{ size }, { debug }] = [write, this];
    if (!debug) return undefined;
    const { btf } = debug;
    const words = this.wordsOf(write);
    const sizeOf = ({ typeId }: LocalVariable) => unlessRefused(() => btf.sizeOf(typeId));
    const isStruct = ({ typeId }: LocalVariable): boolean => isComposite(btf.resolve(typeId));
    const all = this.variablesOf(write);
    const isOpen = (it: LocalVariable): boolean =>
      endsInArray({ btf, ...it }) && (size ?? 0) <= (sizeOf(it) ?? 0);
    const exact = all.filter((it) => sizeOf(it) === size);
    const spoken = all.filter((it) => words.has(it.name) || words.has(btf.type(it.typeId).name));
    const tiers = [
      spoken.filter((it) => exact.includes(it) && isStruct(it)),
      exact.filter((it) => words.has(it.name) && !it.isPointer),
      spoken.filter((it) => isStruct(it) && (size === undefined || isOpen(it))),
      // Any other variable of that size may be the one that is sent.
      exact.filter(
        (it) => (isStruct(it) || !it.isPointer) && !this.isOfMap(btf, it.typeId, "keyType"),
      ),
    ];
    const found = tiers.find((tier) => tier.length > 0) ?? [];
    const types = new Set(found.map(({ typeId }) => btf.resolveId(typeId)));
    const [first] = found;
    if (!first || types.size > 1 || (!isStruct(first) && !spoken.includes(first))) return undefined;
    return named(btf, first.typeId, `which the variable '${first.name}' has`);
  }

  /** Authors who strip their objects keep a record's type in the BTF by a variable that nothing uses. */
  private marked(write: BufferWrite): RecordType | undefined {
    const { btf, maps, programs, subprograms } = this.spec;
    if (!btf) return undefined;
    const used = [...programs, ...subprograms].flatMap(({ references }) => references);
    const markers = globalVariables(this.spec)
      .filter(
        ({ map, offset, size }) =>
          !used.some(
            (it) =>
              it.kind === "data" &&
              maps[it.map] === map &&
              it.offset >= offset &&
              it.offset < offset + size,
          ),
      )
      .map(({ name, type }) => {
        const own = btf.resolve(type);
        return named(
          btf,
          own.kind === "ptr" ? own.type : type,
          `which the unused variable '${name}' marks`,
        );
      });
    const spoken = [...this.wordsOf(write)].flatMap((word) => {
      const typeId = btf.find(word, "struct");
      return typeId ? named(btf, typeId, "which the call names") : [];
    });
    const fitting = [...spoken, ...markers].filter(
      (it) =>
        isComposite(btf.resolve(it.typeId)) &&
        !this.isKernels(btf, it.typeId) &&
        (write.size === undefined ? endsInArray(it) : btf.sizeOf(it.typeId) === write.size),
    );
    return new Set(fitting.map(({ typeId }) => btf.resolveId(typeId))).size === 1
      ? fitting[0]
      : undefined;
  }

  /** The names in the source lines of the call. Those of members are no variables'. */
  private wordsOf({ calls }: BufferWrite): Set<string> {
    const lines = calls.map(({ within, index }) => sourceAt(this.spec, within, index));
    return new Set(lines.join(" ").match(/(?<![.>\w])[a-z_]\w*/gi));
  }

  private isKernels(btf: Btf, typeId: TypeId): boolean {
    const type = btf.resolve(typeId);
    return (
      isComposite(type) &&
      ((type.name !== "" && this.relocated.has(type.name)) || isKernels(type, this.kernel))
    );
  }

  private isOfMap(btf: Btf, typeId: TypeId, part: "keyType" | "valueType"): boolean {
    const { name } = btf.resolve(typeId);
    return (
      isComposite(btf.resolve(typeId)) &&
      name !== "" &&
      this.spec.maps.some((it) => it[part] && this.spec.btf?.resolve(it[part]).name === name)
    );
  }
}

function named(btf: Btf, typeId: TypeId, why: string): RecordType {
  return { btf, typeId, why, name: btf.resolve(typeId).name || btf.type(typeId).name || "record" };
}
