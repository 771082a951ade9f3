import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import type { Draft } from "./draft";
import { Namespace } from "./namespace";
import { cIdentifier } from "./text";

/** What is known of a type's name. */
const [UNCLAIMED, AS_IN_BTF, RESPELLED] = [0, 1, 2];

/**
 * Writes the names of types. BTF may give one name to several types, so from the second one on, in
 * the order in which they are claimed, they get a CO-RE flavour: `name___2`.
 */
export class CNames {
  private readonly states: Uint8Array;
  private readonly respelled = new Map<TypeId, string>();
  private readonly tags: Namespace;
  /** C keeps typedefs and enumerators in one namespace. */
  private readonly ordinary: Namespace;

  constructor(
    private readonly records: TypeRecords,
    private readonly draft: Draft,
  ) {
    this.states = new Uint8Array(records.endId);
    this.tags = new Namespace(records.strings);
    this.ordinary = new Namespace(records.strings);
  }

  /** A type's name, which it claims if it has not yet. */
  write(id: TypeId): void {
    const { words, starts } = this.records;
    if (this.states[id] === UNCLAIMED) this.claim(id);
    if (this.states[id] === AS_IN_BTF) this.draft.identifier(words[starts[id] as number] as number);
    else this.draft.text(this.respelled.get(id) as string);
  }

  writeEnumerator(offset: number): void {
    this.draft.identifier(offset);
    const count = this.ordinary.claim(offset);
    if (count > 1) this.draft.text(`___${count}`);
  }

  /** Claims the type's name, and tells whether it was the first to. */
  keepsItsName(id: TypeId): boolean {
    this.claim(id);
    return this.states[id] === AS_IN_BTF;
  }

  claim(id: TypeId): void {
    if (this.states[id] !== UNCLAIMED) return;
    this.states[id] = AS_IN_BTF;
    const { records } = this;
    const offset = records.nameOffset(id);
    const kind = records.kinds[id];
    if (kind === uapi.BTF_KIND_INT || kind === uapi.BTF_KIND_FLOAT) {
      this.respell(id, records.string(offset).split(" ").map(cIdentifier).join(" "));
      return;
    }
    const onlyDeclares =
      kind === uapi.BTF_KIND_FWD || (kind === uapi.BTF_KIND_ENUM && records.count(id) === 0);
    if (offset === 0 || onlyDeclares) return;
    const count = (kind === uapi.BTF_KIND_TYPEDEF ? this.ordinary : this.tags).claim(offset);
    if (count > 1) this.respell(id, `${cIdentifier(records.string(offset))}___${count}`);
  }

  private respell(id: TypeId, name: string): void {
    this.states[id] = RESPELLED;
    this.respelled.set(id, name);
  }
}
