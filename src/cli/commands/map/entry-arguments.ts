import { u32Bytes, within } from "../../../base";
import { type BpfMap, EntryEncoder, mapTypes, NO_KEY, type UpdateMode } from "../../../map";
import type { Handle, Resources } from "../../../sys";
import { type JsonInput, JsonObject, parseCInteger, parseJsonInput } from "../../../text";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import type { Argument, Term } from "../../grammar/argument";
import { abbreviates, type Words } from "../../grammar/words";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { mapSelector } from "./selector";

const MODES: readonly UpdateMode[] = ["any", "noexist", "exist"];

const TERMS: readonly Term[] = [
  {
    name: "DATA",
    syntax: "{[hex] BYTES... | json TEXT}",
    description: `One number for each byte, as C reads it or after hex in hexadecimal. Or JSON that is
checked against the map's BTF, in the form that a dump prints under "formatted".`,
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
    syntax,
    terms: TERMS.filter(({ name }) => mentioned.includes(name)),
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
  private encoder: EntryEncoder | undefined;

  constructor(
    private readonly map: BpfMap,
    private readonly words: Words,
    private readonly context: Context,
  ) {}

  /** `required` asks for the word `key` even of a map that has none, as bpftool does in places. */
  key(required = this.map.layout.keySize > 0): Uint8Array {
    return this.keyBytes(this.parse({ key: required }).key);
  }

  /** `resources` keeps open what the value names. */
  update(resources: Resources): { key: Uint8Array; value: Buffer; mode: UpdateMode | undefined } {
    const parsed = this.parse({ key: this.map.layout.keySize > 0, update: resources });
    const key = this.keyBytes(parsed.key);
    return { key, value: this.valueBytes(key, parsed.value), mode: parsed.mode };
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
      if (words.accept("key")) {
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
    if (wantsKey && !key) throw new CommandError("did not find key");
    if (wantsValue && !value) throw new CommandError("did not find value");
    return { key, value, mode };
  }

  private data(name: string, size: number): Data {
    const { words } = this;
    if (words.acceptExactly("json")) {
      words.require(1);
      return { json: within(name, () => parseJsonInput(words.take())) };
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
    return "bytes" in key ? key.bytes : this.typed("key").key(key.json);
  }

  private valueBytes(key: Uint8Array, value: Data | undefined): Buffer {
    const { slots, slotSize, valueLength } = this.map.layout;
    if (!value || "bytes" in value) {
      const bytes = Buffer.alloc(valueLength);
      for (let slot = 0; slot < slots; slot++) value?.bytes.copy(bytes, slot * slotSize);
      return bytes;
    }
    const encoder = this.typed("value");
    const bytes = reword("can't read the present value", () => encoder.presentValue(key));
    const byCpu = this.map.traits.perCpu && valuesByCpu(value.json);
    if (byCpu) for (const [cpu, json] of byCpu) encoder.value(json, bytes, cpu);
    else encoder.value(value.json, bytes);
    return bytes;
  }

  private typed(name: string): EntryEncoder {
    if (this.encoder) return this.encoder;
    const types = reword("failed to get btf", () => mapTypes(this.map, this.context.host));
    if (!types) {
      throw new CommandError(`the map has no BTF types, so give its ${name} as bytes, not as json`);
    }
    this.encoder = new EntryEncoder(this.map, types);
    return this.encoder;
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

/** The `values` of a per-CPU map's dump: `[{"cpu": 0, "value": ...}, ...]`. */
function valuesByCpu(input: JsonInput): [number, JsonInput][] | undefined {
  if (!Array.isArray(input)) return undefined;
  const values = input.flatMap((item): [number, JsonInput][] => {
    const members = new Map(item instanceof JsonObject ? item.members : []);
    const cpu = members.get("cpu");
    const value = members.get("value");
    const fits = members.size === 2 && typeof cpu === "bigint" && value !== undefined;
    return fits ? [[Number(cpu), value]] : [];
  });
  return values.length > 0 && values.length === input.length ? values : undefined;
}
