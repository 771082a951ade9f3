import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { Namespace } from "./namespace";
import { cIdentifier } from "./text";

/**
 * The names of types in C. BTF may give one name to several types, so from the second one on, in
 * the order in which they are asked for, they get a CO-RE flavour: `name___2`.
 */
export class CNames {
  /** The string section with one character for each byte, to cut names from. */
  private readonly text: string;
  private readonly chosen: (string | undefined)[];
  private readonly plainName = /(?!\d)\w*\0/y;
  private readonly tags: Namespace;
  /** C keeps typedefs and enumerators in one namespace. */
  private readonly ordinary: Namespace;

  constructor(private readonly records: TypeRecords) {
    this.text = records.strings.toString("latin1");
    this.tags = new Namespace(records.strings);
    this.ordinary = new Namespace(records.strings);
    this.chosen = new Array(records.endId);
  }

  identifierAt(offset: number): string {
    const { plainName, text } = this;
    plainName.lastIndex = offset;
    if (plainName.test(text)) return text.slice(offset, plainName.lastIndex - 1);
    return cIdentifier(this.records.string(offset));
  }

  enumerator(offset: number): string {
    return numbered(this.identifierAt(offset), this.ordinary.claim(offset));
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
    const namespace = kind === uapi.BTF_KIND_TYPEDEF ? this.ordinary : this.tags;
    return numbered(name, namespace.claim(offset));
  }
}

function numbered(name: string, count: number): string {
  return count > 1 ? `${name}___${count}` : name;
}
