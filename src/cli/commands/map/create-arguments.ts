import { deviceIndex } from "../../../host";
import type { BpfMap, MapOptions } from "../../../map";
import { BPF_OBJ_NAME_LEN, bpf_map_type_names } from "../../../uapi";
import { CommandError, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { abbreviates, type Words } from "../../grammar/words";
import type { Selector } from "../shared/selector";
import { mapSelector } from "./selector";

export interface MapDefinition {
  readonly options: { -readonly [N in keyof MapOptions]: MapOptions[N] };
  innerMap?: Selector<BpfMap>;
  readonly warnings: string[];
}

const NUMBERS = [
  { keyword: "key", field: "keySize", what: "key size" },
  { keyword: "value", field: "valueSize", what: "value size" },
  { keyword: "entries", field: "maxEntries", what: "max entries" },
  { keyword: "flags", field: "flags", what: "flags" },
] as const;

const innerMap = mapSelector("read", "refuse");

/** The words of `map create` after the path, in any order. */
export const mapDefinition: Argument<MapDefinition> = {
  syntax:
    "type TYPE key KEY_SIZE value VALUE_SIZE entries MAX_ENTRIES name NAME [flags FLAGS] [inner_map MAP] [offload_dev IFNAME]",
  terms: [
    {
      name: "TYPE",
      syntax: `{${bpf_map_type_names.slice(1).join(" | ")}}`,
      description: "The type of map, written in full.",
    },
    { name: "flags FLAGS", description: "The sum of the kernel's BPF_F_* flags for the map." },
    { name: "inner_map MAP", description: "For a map of maps, one like those that it will hold." },
    ...(innerMap.terms ?? []),
    { name: "offload_dev IFNAME", description: "Create the map on this network device." },
  ],
  parse(words) {
    const definition: MapDefinition = { options: { type: 0 }, warnings: [] };
    while (words.remaining > 0) {
      words.require(2);
      parseSetting(words, definition);
    }
    if (definition.options.name === undefined) throw new CommandError("map name not specified");
    return definition;
  },
};

function parseSetting(words: Words, definition: MapDefinition): void {
  const { options, warnings } = definition;
  const keyword = words.take();
  const is = (name: string): boolean => abbreviates(keyword, name);
  const number = NUMBERS.find((it) => is(it.keyword));
  if (is("type")) {
    if (options.type) throw new CommandError("map type already specified");
    const name = words.take();
    options.type = bpf_map_type_names.indexOf(name);
    if (options.type < 0) throw new CommandError(`unrecognized map type: ${name}`);
  } else if (is("name")) {
    options.name = words.take();
    if (options.name.length >= BPF_OBJ_NAME_LEN) {
      warnings.push(`the kernel keeps only ${BPF_OBJ_NAME_LEN - 1} characters of the map's name`);
    }
  } else if (number) {
    if (options[number.field]) throw new CommandError(`${number.what} already specified`);
    options[number.field] = words.takeU32(number.what);
  } else if (is("dev") || is("offload_dev")) {
    if (is("dev")) warnings.push("'dev' is the old spelling of 'offload_dev'");
    if (options.offloadDevice) throw new CommandError("offload device already specified");
    options.offloadDevice = deviceIndex(words.take());
  } else if (is("inner_map")) {
    if (words.remaining < 2) {
      throw new UsageError(`'${keyword}' needs at least 2 arguments, ${words.remaining} found`);
    }
    definition.innerMap = innerMap.parse(words);
  } else {
    throw new CommandError(`unknown arg ${keyword}`);
  }
}
