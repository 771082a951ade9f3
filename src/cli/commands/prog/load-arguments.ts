import type { BpfMap } from "../../../map";
import type { Program } from "../../../program";
import { type MapSizes, sectionForms, sectionMeaning } from "../../../spec";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import {
  flag,
  type KeywordValues,
  keywords,
  needing,
  ownKeyword,
  u32,
  word,
} from "../../grammar/combinators";
import { mapSelector } from "../map/selector";
import type { Selector } from "../shared/selector";
import { programSelector } from "./selector";

const programType: Argument<string> = {
  syntax: "TYPE",
  terms: [
    {
      name: "TYPE",
      get syntax() {
        const forms = sectionForms().map(({ form }) => form);
        return `{${forms.join(" | ")}}`;
      },
      description: "A program type, written as the section name that gives it.",
    },
  ],
  parse(words) {
    const type = words.take();
    if (sectionMeaning(type)) return type;
    throw new CommandError("", {
      notes: [`'${type}' is not a program type; 'prog help' lists them`],
    });
  },
};

const existingMap = mapSelector("write");

const mapReplacement: Argument<{ key: string | number; map: Selector<BpfMap> }> = {
  syntax: "{idx IDX | name NAME} MAP",
  terms: existingMap.terms,
  parse(words) {
    let key: string | number;
    if (words.accept("idx")) key = words.takeU32("IDX");
    else if (words.accept("name")) key = words.take();
    else throw new CommandError(`expected 'idx' or 'name', got: '${words.take()}'?`);
    return { key, map: existingMap.parse(words) };
  },
};

export function assignment(
  keyword: string,
  syntax: string,
): Argument<{ name: string; text: string }> {
  return {
    syntax,
    parse(words) {
      const text = words.take();
      const equals = text.indexOf("=");
      if (equals <= 0)
        throw new CommandError(`expected ${syntax} after '${keyword}', got: '${text}'?`);
      return { name: text.slice(0, equals), text: text.slice(equals + 1) };
    },
  };
}

type Target =
  | { readonly kernel: string }
  | { readonly program: Selector<Program>; readonly function: string | undefined };

const target: Argument<Target> = {
  syntax: "{PROG [func NAME] | kernel FUNC}",
  terms: programSelector.terms,
  parse(words) {
    if (words.acceptExactly("kernel")) return { kernel: words.take() };
    return {
      program: programSelector.parse(words),
      function: words.acceptExactly("func") ? needing(1, word("NAME")).parse(words) : undefined,
    };
  },
};

const sizes: Argument<{ name: string } & MapSizes> = {
  syntax: "NAME N [value_size N]",
  parse: (words) => ({
    name: words.take(),
    maxEntries: words.takeU32("max entries"),
    valueSize: words.acceptExactly("value_size")
      ? needing(1, u32("N", "value size")).parse(words)
      : undefined,
  }),
};

const device = needing(1, word("IFNAME"));
const OFFLOAD_TWICE = "offload_dev already specified";

/** The keywords that shape what is loaded. `prog verify` takes them too. */
export const OBJECT_KEYWORDS = {
  type: {
    value: needing(1, programType),
    description: "Gives every program this type, whatever its section is named.",
    twice: "program type already specified",
  },
  kernel_btf: {
    value: needing(1, word("BTF_FILE")),
    description:
      "Relocates CO-RE accesses against the types in this file, not the kernel's own. Whether that kernel would load the object, 'object check' tells.",
  },
  set: {
    value: needing(1, assignment("set", "NAME=VALUE")),
    description: `Sets a global variable before the load. VALUE must fit the variable's type: an integer as
C writes it, true or false, an enumerator's name, text for an array of char, or JSON.`,
    own: true,
    repeats: true,
  },
  resize: {
    value: needing(2, sizes),
    description: "Sets max_entries of the object's map NAME, and the size of its values.",
    own: true,
    repeats: true,
  },
  only: {
    value: needing(1, word("NAME")),
    description: "Loads only the programs named so. This also reaches programs in ? sections.",
    own: true,
    repeats: true,
  },
  license: ownKeyword(
    needing(1, word("NAME")),
    "The license of an object that has no license section, such as GPL.",
  ),
  coverage: ownKeyword(flag, "Adds a counter to each basic block, for prog coverage."),
  target: ownKeyword(
    needing(2, target),
    `The loaded program that freplace, fentry and fexit programs attach to. The function is
NAME, or else the one in the section's name, or else the program itself. With kernel, fentry, fexit
and fmod_ret programs attach to that kernel function.`,
  ),
} as const;

const { type, kernel_btf, ...OWN_KEYWORDS } = OBJECT_KEYWORDS;

export const LOAD_KEYWORDS = {
  type,
  map: {
    value: needing(4, mapReplacement),
    description: "Uses an existing map in place of the object's map with this index or name.",
    repeats: true,
  },
  dev: { value: device, description: "An old spelling of offload_dev.", twice: OFFLOAD_TWICE },
  offload_dev: {
    value: device,
    description: "Offloads the programs and maps to a device.",
    twice: OFFLOAD_TWICE,
  },
  xdpmeta_dev: {
    value: device,
    description: "Binds XDP programs to a device, so that they can read its packet metadata.",
    twice: "xdpmeta_dev already specified",
  },
  pinmaps: { value: needing(1, word("MAP_DIR")), description: "Pins every map in this directory." },
  autoattach: {
    value: flag,
    description: `Attaches each program where its section name says, and pins the link in place of the
program. A program that cannot be attached so is pinned itself, with a message that says why.`,
  },
  kernel_btf,
  ...OWN_KEYWORDS,
} as const;

export type ObjectKeywords = KeywordValues<typeof OBJECT_KEYWORDS>;
export type LoadSettings = KeywordValues<typeof LOAD_KEYWORDS>;

export const objectFile = word("OBJ", "A BPF object file.");

export const loadSettings = keywords(
  LOAD_KEYWORDS,
  (got) =>
    `expected no more arguments, 'type', 'map', 'offload_dev', 'xdpmeta_dev', 'pinmaps', 'autoattach', or 'kernel_btf', got: '${got}'?`,
);
