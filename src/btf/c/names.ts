import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { cIdentifier } from "./text";

/**
 * The names of types in C. BTF may give one name to several types, so from the second one on, in
 * the order in which they are asked for, they get a CO-RE flavour: `name___2`.
 */
export class CNames {
  /** The string section with one character for each byte, to cut names from. */
  private readonly text: string;
  private readonly chosen: (string | undefined)[];
  private readonly tags = new Map<string, number>();
  /** C keeps typedefs and enumerators in one namespace. */
  private readonly ordinary = new Map<string, number>();

  constructor(private readonly records: TypeRecords) {
    this.text = records.strings.toString("latin1");
    this.chosen = new Array(records.endId);
  }

  /** A string in a form that compares as its bytes do. */
  bytesAt(offset: number): string {
    return this.text.slice(offset, this.text.indexOf("\0", offset));
  }

  identifierAt(offset: number): string {
    const bytes = this.bytesAt(offset);
    return /^(?!\d)\w*$/.test(bytes) ? bytes : cIdentifier(this.records.string(offset));
  }

  enumerator(offset: number): string {
    return distinct(this.ordinary, this.identifierAt(offset));
  }

  /** Empty for an anonymous type. */
  of(id: TypeId): string {
    this.chosen[id] ??= this.choose(id);
    return this.chosen[id];
  }

  private choose(id: TypeId): string {
    const { records } = this;
    const offset = records.nameOffset(id);
    const kind = records.kind(id);
    if (kind === uapi.BTF_KIND_INT || kind === uapi.BTF_KIND_FLOAT) {
      return records.string(offset).split(" ").map(cIdentifier).join(" ");
    }
    const name = this.identifierAt(offset);
    const onlyDeclares =
      kind === uapi.BTF_KIND_FWD || (kind === uapi.BTF_KIND_ENUM && records.count(id) === 0);
    if (offset === 0 || onlyDeclares) return name;
    return distinct(kind === uapi.BTF_KIND_TYPEDEF ? this.ordinary : this.tags, name);
  }
}

function distinct(namespace: Map<string, number>, name: string): string {
  const count = (namespace.get(name) ?? 0) + 1;
  namespace.set(name, count);
  return count > 1 ? `${name}___${count}` : name;
}
