import { u32Bytes, within } from "../../../base";
import { valuesByCpu } from "../../../btf";
import {
  type BpfMap,
  EntryEncoder,
  EntryForms,
  mapTypes,
  NO_KEY,
  requireSizes,
  SavedMap,
  type UpdateMode,
  type ValuePatch,
} from "../../../map";
import type { MapView } from "../../../query";
import type { Handle, Resources } from "../../../sys";
import { type JsonInput, parseAddress, parseCInteger, parseJsonInput } from "../../../text";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import type { Argument, Term } from "../../grammar/argument";
import { abbreviates, type Words } from "../../grammar/words";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { AS } from "../shared/reading-arguments";
import { mapSelector } from "./selector";
import { givenTypes, NO_SETTINGS, openView, TYPES, viewKeywords } from "./view-arguments";

const MODES: readonly UpdateMode[] = ["any", "noexist", "exist"];

const TERMS: readonly Term[] = [
  {
    name: "DATA",
    syntax: "{[hex] BYTES... | json TEXT}",
    description: `One number for each byte, as C reads it or after hex in hexadecimal. Or JSON that is
checked against the map's BTF, in the form that a dump prints under "formatted", or with --human in the
form that it prints then. An address or a prefix may stand wherever it fits.`,
  },
  {
    name: "VALUE",
    syntax: "{DATA | MAP | PROG}",
    description: `A map for a map of maps, a program for a program array, and otherwise data. Members
that JSON leaves out keep their value. A per-CPU map gets the same data on every CPU, unless the
JSON is a list of {"cpu": N, "value": ...}.`,
  },
  ...(programSelector.terms ?? []),
  {
    name: "UPDATE_FLAGS",
    syntax: "{any | exist | noexist}",
    description: "Whether the entry may, must or must not exist already.",
  },
];

/** How many words a key or a value takes depends on the map, so they are read once it is open. */
export function entryWords(syntax: string): Argument<Words> {
  const mentioned = syntax.includes("VALUE") ? `${syntax} DATA PROG` : syntax;
  return {
    syntax: `${syntax} ${viewKeywords.syntax}`.trim(),
    terms: [...TERMS.filter(({ name }) => mentioned.includes(name)), ...(viewKeywords.terms ?? [])],
    parse: (words) => words.takeForLater(),
  };
}

type Data = { readonly bytes: Buffer } | { readonly json: JsonInput };

interface Wanted {
  readonly key: boolean;
  /** Owns the map or program that a value names. Without it, no value or flag is accepted. */
  readonly update?: Resources;
}

/** Reads `key DATA`, `value VALUE` and a flag, in any order, for one map. */
export class EntryParser {
  /** What `as`, `types` and `per_cpu` have said. */
  settings = NO_SETTINGS;
  private encoder: EntryEncoder | undefined;
  private view: MapView | undefined;

  constructor(
    private readonly map: BpfMap | SavedMap,
    private words: Words,
    private readonly context: Context,
  ) {}

  /** Goes on to the words of another command. What it has prepared of the map's own types stays. */
  startOver(words: Words): void {
    if (this.settings !== NO_SETTINGS) [this.encoder, this.view] = [undefined, undefined];
    [this.words, this.settings] = [words, NO_SETTINGS];
  }

  /** `required` asks for the word `key` even of a map that has none, as bpftool does in places. */
  key(required = this.map.layout.keySize > 0): Uint8Array {
    return this.keyBytes(this.parse({ key: required }).key);
  }

  /** `resources` keeps open what the value names. */
  update(resources: Resources): {
    key: Uint8Array;
    value: Buffer | ValuePatch;
    mode: UpdateMode | undefined;
  } {
    const parsed = this.parse({ key: this.map.layout.keySize > 0, update: resources });
    const key = this.keyBytes(parsed.key);
    return { key, value: this.valueToWrite(parsed.value), mode: parsed.mode };
  }

  private parse({ key: wantsKey, update }: Wanted): {
    key?: Data;
    value?: Data;
    mode?: UpdateMode;
  } {
    const { words } = this;
    const { keySize, valueSize } = this.map.layout;
    const wantsValue = update !== undefined && valueSize > 0;
    let key: Data | undefined;
    let value: Data | undefined;
    let mode: UpdateMode | undefined;
    while (words.remaining > 0) {
      if (words.acceptExactly("as")) {
        this.settings = { ...this.settings, as: [...this.settings.as, AS.value.parse(words)] };
      } else if (words.acceptExactly("types")) {
        this.settings = { ...this.settings, types: TYPES.value.parse(words) };
      } else if (words.acceptExactly("per_cpu")) {
        this.settings = { ...this.settings, per_cpu: true };
      } else if (words.accept("key")) {
        if (key || !wantsKey)
          throw new CommandError(`${keySize ? "duplicate" : "unnecessary"} key`);
        key = this.data("key", keySize);
      } else if (words.accept("value")) {
        if (!wantsValue) throw new CommandError("unnecessary value");
        if (value) throw new CommandError("duplicate value");
        const handle = update.add(this.namedObject());
        value = handle ? { bytes: u32Bytes(handle.fd.number) } : this.data("value", valueSize);
      } else {
        const word = words.take();
        const flag = MODES.find((name) => abbreviates(word, name));
        if (!flag) throw new CommandError(`expected key or value, got: ${word}`);
        if (mode || !update) throw new CommandError(`flags specified multiple times: ${word}`);
        mode = flag;
      }
    }
    if (this.settings !== NO_SETTINGS) [this.encoder, this.view] = [undefined, undefined];
    if (wantsKey && !key) throw new CommandError("did not find key");
    if (wantsValue && !value) throw new CommandError("did not find value");
    return { key, value, mode };
  }

  private data(name: string, size: number): Data {
    const { words } = this;
    if (words.acceptExactly("json")) {
      words.require(1);
      const text = words.take();
      // An address needs no quotes of its own.
      return {
        json:
          !text.startsWith("{") && parseAddress(text)
            ? text
            : within(name, () => parseJsonInput(text)),
      };
    }
    const isHex = words.accept("hex");
    const bytes: number[] = [];
    while (bytes.length < size && words.remaining > 0) bytes.push(parseByte(words.take(), isHex));
    if (bytes.length === size) return { bytes: Buffer.from(bytes) };
    throw new CommandError(`${name} expected ${size} bytes got ${bytes.length}`);
  }

  private namedObject(): Handle | undefined {
    const { words } = this;
    const { values } = this.map.traits;
    if (values !== "maps" && values !== "programs") return undefined;
    if (words.remaining < 2) {
      const kind = values === "maps" ? "map in map" : "map of progs";
      throw new CommandError(`not enough value arguments for ${kind}`);
    }
    if (values === "maps") return mapSelector("write").parse(words).openOne();
    if (abbreviates(words.peek(), "id")) {
      this.context.out.note("Warning: a program array is emptied unless it is pinned or held open");
    }
    return programSelector.parse(words).openOne();
  }

  private keyBytes(key: Data | undefined): Uint8Array {
    if (!key) return NO_KEY;
    if ("bytes" in key) return key.bytes;
    return this.context.options.human
      ? this.readable().keyBytes(key.json)
      : this.typed("key", key.json).key(key.json);
  }

  private valueToWrite(value: Data | undefined): Buffer | ValuePatch {
    const { slots, slotSize, valueLength } = this.map.layout;
    if (!value || "bytes" in value) {
      const bytes = Buffer.alloc(valueLength);
      for (let slot = 0; slot < slots; slot++) value?.bytes.copy(bytes, slot * slotSize);
      return bytes;
    }
    const { json } = value;
    const encoder = this.context.options.human ? this.readable() : this.typed("value", json);
    const byCpu = this.map.traits.perCpu && valuesByCpu(json);
    if (encoder instanceof EntryForms) {
      if (encoder.hasSums && !byCpu && slots > 1) {
        this.context.out.warn(
          `each of the ${slots} CPUs gets the value, and a counter is shown as their sum`,
        );
      }
      return {
        shape: encoder.shapes.value,
        write: (bytes: Buffer) => encoder.writeValue(json, bytes),
      };
    }
    const parts = byCpu || new Map([[undefined, json]]);
    const write = (bytes: Buffer): void => {
      for (const [cpu, ofCpu] of parts) encoder.value(ofCpu, bytes, cpu);
    };
    return { shape: encoder.valueShape, write };
  }

  private readable(): EntryForms {
    this.view ??= openView(this.map, this.settings, this.context);
    return this.view.forms;
  }

  /** A map without types takes only addresses, whose bytes do not depend on any. */
  private typed(name: string, input: JsonInput): EntryEncoder {
    if (this.settings.as.length > 0)
      throw new CommandError(`'as' says how the ${name} is read only with --human`);
    if (this.encoder) return this.encoder;
    const given = givenTypes(this.settings.types);
    if (given) requireSizes(given, this.map.layout);
    const { map, context } = this;
    const types =
      given ??
      (map instanceof SavedMap
        ? map.types
        : reword("failed to get btf", () => mapTypes(map, context.host)));
    if (types) this.encoder = new EntryEncoder(this.map, types);
    else if (typeof input === "string" && parseAddress(input))
      return new EntryEncoder(this.map, undefined);
    if (this.encoder) return this.encoder;
    throw new CommandError(`the map has no BTF types, so give its ${name} as bytes, not as json`);
  }
}

function parseByte(word: string, isHex: boolean): number {
  // strtoul reads an empty word as 0.
  const value =
    word === ""
      ? 0n
      : parseCInteger(isHex ? word.replace(/^(\s*[+-]?)(0x)?/i, (_, sign) => `${sign}0x`) : word);
  if (value === undefined) throw new CommandError(`error parsing byte: ${word}`);
  if (value >= 0n && value <= 255n) return Number(value);
  throw new CommandError(
    `error parsing byte: ${word} is out of range (0 to ${isHex ? "ff" : 255})`,
  );
}
