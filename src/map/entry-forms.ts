import { within } from "../base/errors";
import { once } from "../base/records";
import { eachCpuForm, type Form, hasScalar, summedForm } from "../btf/readable/form";
import { formOf, type Surroundings } from "../btf/readable/form-builder";
import { plainInput, valuesByCpu } from "../btf/readable/input";
import { Members, type Root, resolveOverrides } from "../btf/readable/members";
import { formCodec, keyForm, subjectOfMap } from "../btf/readable/places";
import type { Codec } from "../btf/value/codec";
import { shapeEncoder, type ValueEncoder } from "../btf/value/encode";
import type { ValueFormat } from "../btf/value/guess";
import { bytesShape, type Shape, unsignedShape } from "../btf/value/shape";
import { type EntryShapes, entryShapes, type MapContents } from "./contents";
import { BpfMap } from "./map";
import { countingEvidence } from "./program-writes";
import type { MapTypes } from "./types";

const WORD_SIZES = [1, 2, 4, 8];
const PORTS = 65_536;

export interface MapViewOptions {
  /** For a map that has none, or in place of its own. */
  readonly types?: MapTypes | undefined;
  /** Formats by the name of a member, in place of the guesses. */
  readonly as?: Readonly<Record<string, ValueFormat>> | undefined;
  /** Hears that a search has found nothing, and would have in another byte order. */
  onWarning?(message: string): void;
  /** @internal */
  readonly special?: Surroundings["special"] | undefined;
  /** Shows the value of each CPU, and adds nothing up. */
  readonly perCpu?: boolean | undefined;
}

/** How the keys and values of one map are read by people, and typed by them. */
export class EntryForms {
  readonly key: Form | undefined;
  /** Of a per-CPU map, all CPUs together. */
  readonly value: Form;
  /** The value of one CPU. */
  readonly slot: Form;
  /** `value` with nothing added up. */
  readonly eachCpu: Form;
  readonly members: Members;
  readonly shapes: EntryShapes & { readonly value: Shape };
  private readonly keyCodec: Codec | undefined;
  private readonly valueEncoder: () => ValueEncoder;

  /** `objectForm` is for a slot that holds a program or a map. */
  constructor(
    readonly map: MapContents,
    options: MapViewOptions,
    objectForm?: Form,
  ) {
    const { types, as, perCpu, special } = options;
    const { layout, traits } = map;
    const typed = entryShapes(layout, types);
    const keyShape =
      typed.key ??
      (layout.keySize > 0
        ? (traits.keys === "trie" ? bytesShape : untypedShape)(layout.keySize)
        : undefined);
    this.shapes = { layout, key: keyShape, value: typed.value ?? untypedShape(layout.valueSize) };
    const role = traits.keys === "trie" ? "trie" : "key";
    const guessedKey = keyShape && formOf(keyShape, "key", undefined, "", { role });
    const guessed = membersOfEntry(guessedKey, objectForm ?? formOf(this.shapes.value, "value"));
    const overrides = new Map(within("as", () => resolveOverrides(guessed, as)));
    // A table of ports is indexed by their two bytes as the packet has them.
    const isPortTable = traits.keys === "slots" && map.info().max_entries <= PORTS;
    if (isPortTable && overrides.get("key") === "be") overrides.set("key", "be16");
    for (const part of ["key", "value"] as const) {
      const isBytes = !typed[part] && this.shapes[part]?.kind === "array";
      if (isBytes && (overrides.get(part) ?? "raw") === "raw") overrides.set(part, "bytes");
    }
    const mapName = subjectOfMap(map.info().name);
    const key =
      keyShape && within("as", () => keyForm(keyShape, overrides, { mapName, role, special }));
    this.key = key;
    this.keyCodec = key && formCodec(keyShape, key, role);
    this.valueEncoder = once(() => shapeEncoder(this.shapes.value));
    // Following large programs takes seconds, and tells nothing of mere bytes.
    const counts =
      traits.perCpu && map instanceof BpfMap && overrides.get("value") !== "bytes"
        ? countingEvidence(map.info().id, this.shapes.value)
        : undefined;
    this.slot =
      objectForm ??
      within("as", () =>
        formOf(this.shapes.value, "value", overrides, "", { counts, mapName, special }),
      );
    const overCpus = (build: typeof summedForm): Form =>
      traits.perCpu ? build(this.slot, layout.slots, layout.slotSize) : this.slot;
    this.eachCpu = overCpus(eachCpuForm);
    this.value = perCpu ? this.eachCpu : overCpus(summedForm);
    this.members = membersOfEntry(this.key, this.value);
  }

  /** Whether a value has a counter that is added up over the CPUs. */
  get hasSums(): boolean {
    return hasScalar(this.value, (it) => it.isSum);
  }

  /** Members that are left out are zero. */
  keyBytes(input: unknown): Buffer {
    const bytes = Buffer.alloc(this.map.layout.keySize);
    this.keyCodec?.write(input, bytes, "key");
    return bytes;
  }

  /** Writes a readable value over `bytes`. Each CPU gets it, unless it is a list by CPU. */
  writeValue(input: unknown, bytes: Uint8Array): void {
    const { slots, slotSize } = this.map.layout;
    const isByCpu = this.map.traits.perCpu && valuesByCpu(input);
    const form = isByCpu ? this.eachCpu : this.value;
    const encode = this.valueEncoder();
    for (let cpu = 0; cpu < slots; cpu++) {
      const plain = plainInput(form, input, "value", cpu);
      if (plain !== undefined) encode(plain, bytes.subarray(cpu * slotSize));
    }
  }
}

export function membersOfEntry(key: Form | undefined, value: Form): Members {
  const keys: Root[] = key ? [{ name: "key", base: "first", form: key }] : [];
  return new Members([...keys, { name: "value", base: "second", form: value }]);
}

function untypedShape(size: number): Shape {
  return WORD_SIZES.includes(size) ? unsignedShape(size) : bytesShape(size);
}
