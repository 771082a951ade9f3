import type { ByteWriter } from "../../text/byte-writer";
import type { JsonWriter } from "../../text/json-writer";
import * as uapi from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { type Fragment, FragmentWriter, fragment } from "./fragment-writer";
import { type JsonStyle, kindName, type Labels, type ListLabels, labelsFor } from "./labels";

/** Without `ids`, the dump has every type that is not in the base. */
export function writeTypesAsText(records: TypeRecords, out: ByteWriter, ids?: TypeId[]): void {
  new RawDump(records, out, undefined).write(ids, "");
}

/** One JSON object a line. */
export function writeTypesAsLines(records: TypeRecords, out: ByteWriter, ids?: TypeId[]): void {
  if (new RawDump(records, out, { pretty: false, depth: 0 }).write(ids, "\n") > 0) out.text("\n");
}

export function writeTypesAsJson(records: TypeRecords, json: JsonWriter, ids?: TypeId[]): void {
  json.beginObject();
  json.name("types");
  json.beginArray();
  const style = { pretty: json.pretty, depth: json.depth };
  if (new RawDump(records, json.out, style).write(ids, ",") > 0) json.raw("");
  json.end();
  json.end();
}

function pick(choices: readonly Fragment[], index: number): Fragment {
  return choices[Math.min(index, choices.length - 1)] as Fragment;
}

class RawDump {
  private readonly labels: Labels;
  private readonly writer: FragmentWriter;
  private readonly isJson: boolean;

  constructor(
    private readonly records: TypeRecords,
    out: ByteWriter,
    json: JsonStyle | undefined,
  ) {
    this.isJson = json !== undefined;
    this.labels = labelsFor(json);
    this.writer = new FragmentWriter(out, records.strings, this.isJson);
  }

  /** Gives the number of types written. */
  write(ids: TypeId[] | undefined, between: string): number {
    const { firstId, endId } = this.records.btf;
    const count = ids?.length ?? endId - firstId;
    const separator = fragment(between);
    for (let i = 0; i < count; i++) {
      if (i > 0) this.writer.fragment(separator);
      this.type(ids ? (ids[i] as TypeId) : firstId + i);
    }
    this.writer.flush();
    return count;
  }

  private type(id: TypeId): void {
    const { records, labels, writer } = this;
    const kind = records.kind(id);
    writer.makeRoom();
    writer.number(labels.start, id);
    writer.name(pick(labels.kinds, kind > uapi.BTF_KIND_MAX ? 0 : kind), records.nameOffset(id));
    switch (kind) {
      case uapi.BTF_KIND_FUNC:
        writer.number(labels.type, records.target(id));
        writer.fragment(pick(labels.functionLinkages, records.count(id)));
        break;
      case uapi.BTF_KIND_FUNC_PROTO:
        this.prototype(id);
        break;
      case uapi.BTF_KIND_STRUCT:
      case uapi.BTF_KIND_UNION:
        this.composite(id);
        break;
      case uapi.BTF_KIND_PTR:
      case uapi.BTF_KIND_CONST:
      case uapi.BTF_KIND_VOLATILE:
      case uapi.BTF_KIND_RESTRICT:
      case uapi.BTF_KIND_TYPEDEF:
      case uapi.BTF_KIND_TYPE_TAG:
        writer.number(labels.type, records.target(id));
        break;
      case uapi.BTF_KIND_ARRAY:
        writer.number(labels.type, records.target(id));
        writer.number(labels.indexType, records.word(id, 4));
        writer.number(labels.length, records.word(id, 5));
        break;
      default:
        this.rarerKind(id, kind);
    }
    writer.fragment(labels.end);
  }

  private rarerKind(id: TypeId, kind: number): void {
    const { records, labels, writer } = this;
    switch (kind) {
      case uapi.BTF_KIND_ENUM:
      case uapi.BTF_KIND_ENUM64:
        this.enumeration(id, kind === uapi.BTF_KIND_ENUM64);
        break;
      case uapi.BTF_KIND_INT: {
        const data = records.word(id, 3);
        writer.number(labels.size, records.size(id));
        writer.number(labels.bitOffset, (data >>> 16) & 0xff);
        writer.number(labels.bits, data & 0xff);
        writer.fragment(pick(labels.intEncodings, (data >>> 24) & 0xf));
        break;
      }
      case uapi.BTF_KIND_FLOAT:
        writer.number(labels.size, records.size(id));
        break;
      case uapi.BTF_KIND_FWD:
        writer.fragment(pick(labels.forwardKinds, Number(records.flag(id))));
        break;
      case uapi.BTF_KIND_VAR:
        writer.number(labels.type, records.target(id));
        writer.fragment(pick(labels.variableLinkages, records.word(id, 3)));
        break;
      case uapi.BTF_KIND_DECL_TAG:
        writer.number(labels.type, records.target(id));
        writer.fragment(labels.component);
        writer.text(String(records.word(id, 3) | 0));
        break;
      case uapi.BTF_KIND_DATASEC:
        this.section(id);
    }
  }

  private prototype(id: TypeId): void {
    const { records, labels, writer } = this;
    const count = records.count(id);
    writer.number(labels.returnType, records.target(id));
    writer.number(labels.count, count);
    for (let i = 0; i < count; i++) {
      writer.name(this.beginItem(labels.params, i), records.itemWord(id, 2, i, 0));
      writer.number(labels.itemType, records.itemWord(id, 2, i, 1));
    }
    this.endList(labels.params, count);
  }

  private composite(id: TypeId): void {
    const { records, labels, writer } = this;
    const count = this.sizeAndCount(id);
    const hasBitfields = records.flag(id);
    for (let i = 0; i < count; i++) {
      const place = records.itemWord(id, 3, i, 2);
      writer.name(this.beginItem(labels.members, i), records.itemWord(id, 3, i, 0));
      writer.number(labels.itemType, records.itemWord(id, 3, i, 1));
      writer.number(labels.itemBitOffset, hasBitfields ? place & 0xffffff : place);
      if (hasBitfields && place >>> 24) writer.number(labels.itemBitSize, place >>> 24);
    }
    this.endList(labels.members, count);
  }

  private enumeration(id: TypeId, isWide: boolean): void {
    const { records, labels, writer } = this;
    const signed = records.flag(id);
    const stride = isWide ? 3 : 2;
    writer.fragment(pick(labels.enumEncodings, Number(signed)));
    const count = this.sizeAndCount(id);
    for (let i = 0; i < count; i++) {
      const low = records.itemWord(id, stride, i, 1);
      writer.name(this.beginItem(labels.values, i), records.itemWord(id, stride, i, 0));
      if (!isWide && low >>> 31 === 0) {
        writer.number(labels.itemValue, low);
      } else {
        writer.fragment(labels.itemValue);
        const high = isWide ? records.itemWord(id, stride, i, 2) : undefined;
        writer.text(this.largeValue(low, high, signed));
      }
    }
    this.endList(labels.values, count);
  }

  private largeValue(low: number, high: number | undefined, signed: boolean): string {
    if (high === undefined && !this.isJson) return String(signed ? low | 0 : low);
    // bpftool's JSON extends the top bit of a 32-bit value even when it is unsigned.
    const bits = (BigInt(high ?? 0xffffffff) << 32n) | BigInt(low);
    const suffix = signed ? "LL" : "ULL";
    return `${signed ? BigInt.asIntN(64, bits) : bits}${this.isJson ? "" : suffix}`;
  }

  private section(id: TypeId): void {
    const { records, labels, writer } = this;
    const count = this.sizeAndCount(id);
    for (let i = 0; i < count; i++) {
      const variable = records.itemWord(id, 3, i, 0);
      writer.number(this.beginItem(labels.variables, i), variable);
      writer.number(labels.itemOffset, records.itemWord(id, 3, i, 1));
      writer.number(labels.itemSize, records.itemWord(id, 3, i, 2));
      if (this.isJson) continue;
      writer.name(fragment(` (${kindName(records.kind(variable))} `), records.nameOffset(variable));
      writer.text(")");
    }
    this.endList(labels.variables, count);
  }

  private sizeAndCount(id: TypeId): number {
    const count = this.records.count(id);
    this.writer.number(this.labels.size, this.records.size(id));
    this.writer.number(this.labels.count, count);
    return count;
  }

  private beginItem(list: ListLabels, position: number): Fragment {
    this.writer.makeRoom();
    return position === 0 ? list.first : list.next;
  }

  private endList(list: ListLabels, count: number): void {
    this.writer.fragment(count > 0 ? list.end : list.empty);
  }
}
