import { BTF_KIND_ENUM, BTF_KIND_FWD, BTF_KIND_TYPEDEF } from "../../../uapi/btf";
import type { i32 } from "../../../wasm/portable";
import type { RecordView } from "../../record-view";
import type { Draft } from "./draft";
import { isNumber } from "./kinds";
import { Namespace } from "./namespace";

/**
 * Writes the names of types. BTF may give one name to several types, so from the second one on, in
 * the order in which they are claimed, they get a CO-RE flavour: `name___2`.
 */
export class CNames {
  /** By id: 0 until the type has claimed its name, and 1 if it was the first to. */
  private readonly flavours: Int32Array;
  private readonly tags: Namespace;
  /** C keeps typedefs and enumerators in one namespace. */
  private readonly ordinary: Namespace;

  constructor(
    private readonly records: RecordView,
    private readonly draft: Draft,
  ) {
    this.flavours = new Int32Array(records.endId);
    this.tags = new Namespace(records);
    this.ordinary = new Namespace(records);
  }

  /** A type's name, which it claims if it has not yet. */
  write(id: i32): void {
    const offset = this.records.nameOffset(id);
    if (isNumber(this.records.kind(id))) this.draft.words(offset);
    else this.flavoured(offset, this.claim(id));
  }

  writeEnumerator(offset: i32): void {
    this.flavoured(offset, this.ordinary.claim(offset));
  }

  /** Gives the type's flavour. */
  claim(id: i32): i32 {
    if (this.flavours[id] === 0) this.flavours[id] = this.nextFlavour(id);
    return this.flavours[id] as i32;
  }

  private nextFlavour(id: i32): i32 {
    const records = this.records;
    const offset = records.nameOffset(id);
    const kind = records.kind(id);
    const onlyDeclares =
      kind === BTF_KIND_FWD || (kind === BTF_KIND_ENUM && records.count(id) === 0);
    if (offset === 0 || onlyDeclares || isNumber(kind)) return 1;
    return (kind === BTF_KIND_TYPEDEF ? this.ordinary : this.tags).claim(offset);
  }

  private flavoured(offset: i32, flavour: i32): void {
    this.draft.identifier(offset);
    if (flavour === 1) return;
    this.draft.text("___");
    this.draft.digits(flavour);
  }
}
