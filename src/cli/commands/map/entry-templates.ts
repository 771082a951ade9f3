import { addForm, addValue, type Shape } from "../../../btf";
import type { EntryLayout, MapTraits, MapTypes } from "../../../map";
import { type EntryForms, entryShapes, type MapContents } from "../../../map";
import {
  addHexArray,
  after,
  type Field,
  hexLines,
  type JsonRecord,
  type JsonWriter,
  type Place,
  type Template,
  TemplateBuilder,
  writeUnsigned,
} from "../../../text";

export const KEY: Place = { base: "first", offset: 0 };
export const VALUE: Place = { base: "second", offset: 0 };

const innerMapId: Field = (out, data, at) => writeUnsigned(out, data.getInt32(at, true));

/** bpftool's forms of one map's entries. Each template takes the places of a key and its value. */
export class EntryTemplates {
  private readonly layout: EntryLayout;
  private readonly traits: MapTraits;
  private readonly keyShape: Shape | undefined;
  private readonly valueShape: Shape | undefined;

  constructor(
    map: MapContents,
    types: MapTypes | undefined,
    private readonly forms?: EntryForms,
  ) {
    this.layout = map.layout;
    this.traits = map.traits;
    ({ key: this.keyShape, value: this.valueShape } = entryShapes(map.layout, types));
  }

  /** Under `-j`: the bytes, and then `formatted` if the map has types. */
  json(within: JsonWriter, label: JsonRecord): Template {
    if (this.forms) return this.readable(within, label, this.forms);
    const builder = new TemplateBuilder(within);
    const { json } = builder;
    json.beginObject();
    json.members(label);
    json.name("key");
    addHexArray(builder, this.layout.keySize, KEY);
    this.addValues(json, (place) => addHexArray(builder, this.layout.valueSize, place));
    if (this.traits.values === "maps") {
      json.name("inner_map_id");
      builder.jsonHole(innerMapId, VALUE);
    }
    if (this.valueShape) {
      json.name("formatted");
      this.addDecoded(builder, this.valueShape, false);
    }
    json.end();
    return builder.build();
  }

  /** Under `-j`, an entry whose value cannot be read. */
  jsonFailure(within: JsonWriter, label: JsonRecord, error: string): Template {
    const builder = new TemplateBuilder(within);
    const { json } = builder;
    json.beginObject();
    json.members(label);
    json.name("key");
    if (this.forms?.key) addForm(builder, this.forms.key, KEY);
    else addHexArray(builder, this.layout.keySize, KEY);
    json.members({ value: { error } });
    json.end();
    return builder.build();
  }

  /** Without `-j`, an entry of a map that has types. Undefined for any other. */
  decoded(within: JsonWriter): Template | undefined {
    if (!this.valueShape) return undefined;
    const builder = new TemplateBuilder(within);
    this.addDecoded(builder, this.valueShape, true);
    return builder.build();
  }

  /** Without `-j`, an entry of a map that has no types. */
  bytes(): Template {
    const { keySize, valueSize, slots, slotSize } = this.layout;
    const builder = new TemplateBuilder();
    const { out } = builder;
    if (this.traits.perCpu) {
      out.text("key:\n");
      builder.hole(hexLines(keySize), KEY);
      for (let cpu = 0; cpu < slots; cpu++) {
        out.text(`\nvalue (CPU ${String(cpu).padStart(2, "0")}):${valueSize > 16 ? "\n" : " "}`);
        builder.hole(hexLines(valueSize), after(VALUE, cpu * slotSize));
      }
    } else {
      const holdsMaps = this.traits.values === "maps";
      this.addKeyAndLabel(builder, holdsMaps ? "inner_map_id" : "value", valueSize);
      builder.hole(holdsMaps ? innerMapId : hexLines(valueSize), VALUE);
      if (holdsMaps) out.text(" ");
    }
    out.text("\n");
    return builder.build();
  }

  /** Without `-j`, an entry whose value cannot be read. */
  failure(message: string): Template {
    const builder = new TemplateBuilder();
    this.addKeyAndLabel(builder, "value", message.length);
    builder.out.text(`${message}\n`);
    return builder.build();
  }

  /** For `--table`: a key, and one CPU's value, each on one line. */
  cells(): { key: Template; value: Template } {
    const cell = (shape: Shape | undefined, bytes: Field): Template => {
      const builder = new TemplateBuilder();
      if (shape) addValue(builder, shape, KEY, { plain: true });
      else builder.hole(bytes, KEY);
      return builder.build();
    };
    const { keySize, valueSize } = this.layout;
    const valueBytes = this.traits.values === "maps" ? innerMapId : hexLines(valueSize, "  ");
    return {
      key: cell(this.keyShape, hexLines(keySize, "  ")),
      value: cell(this.valueShape, valueBytes),
    };
  }

  private readable(
    within: JsonWriter,
    label: JsonRecord,
    { key, value, hasSums }: EntryForms,
  ): Template {
    const builder = new TemplateBuilder(within);
    builder.json.value({
      ...label,
      key: key && (() => addForm(builder, key, KEY)),
      value: () => addForm(builder, value, VALUE),
      summed_cpus: hasSums ? this.layout.slots : undefined,
    });
    return builder.build();
  }

  private addKeyAndLabel(builder: TemplateBuilder, label: string, valueWidth: number): void {
    const { keySize } = this.layout;
    const isLong = keySize > 16 || valueWidth > 16;
    const gap = isLong ? "\n" : " ";
    if (keySize > 0) {
      builder.out.text(`key:${gap}`);
      builder.hole(hexLines(keySize), KEY);
      builder.out.text(isLong || keySize + valueWidth > 24 ? "\n" : "  ");
    }
    builder.out.text(`${label}:${gap}`);
  }

  private addDecoded(builder: TemplateBuilder, valueShape: Shape, plain: boolean): void {
    const { json } = builder;
    json.beginObject();
    if (this.keyShape) {
      json.name("key");
      addValue(builder, this.keyShape, KEY, { plain });
    }
    this.addValues(json, (place) => addValue(builder, valueShape, place, { plain }));
    json.end();
  }

  private addValues(json: JsonWriter, add: (place: Place) => void): void {
    const { slots, slotSize } = this.layout;
    if (!this.traits.perCpu) {
      json.members({ value: () => add(VALUE) });
      return;
    }
    const values = Array.from({ length: slots }, (_, cpu) => ({
      cpu,
      value: () => add(after(VALUE, cpu * slotSize)),
    }));
    json.members({ values });
  }
}
