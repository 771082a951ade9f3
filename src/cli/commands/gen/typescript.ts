import { within } from "../../../base";
import { TypeFile } from "../../../btf";
import { readElfOrBtf } from "../../../file";
import { generateTypeScript } from "../../../gen";
import { command } from "../../command";
import type { Argument } from "../../grammar/argument";
import { type NamedObject, namedObject, parseNamedObject } from "./arguments";

const objectWithTypes: Argument<NamedObject & { readonly types: string | undefined }> = {
  syntax: `${namedObject.syntax} [types FILE]`,
  terms: [
    ...(namedObject.terms ?? []),
    {
      name: "types FILE",
      description:
        "Look for the events' types in the BTF and DWARF of this file. Linking drops an object's DWARF.",
    },
  ],
  parse(words) {
    let types: string | undefined;
    const takeTypes = (): boolean => {
      const isOwn = words.acceptExactly("types");
      if (isOwn) types = words.take();
      return isOwn;
    };
    return { ...parseNamedObject(words, takeTypes), types };
  },
};

export default command({
  summary: "Print a TypeScript module that embeds an object, with types for the tsbpf library",
  description: `The module's \`open()\` gives a BpfObject whose programs, maps, global variables and
structs are known to the compiler, so that a wrong name or type fails in tsc. OBJECT_NAME goes only
into the names of the maps of global data.`,
  example: "gen typescript app.bpf.o name app",
  args: { object: objectWithTypes },
  run({ object: { path, name, types } }, { out }) {
    const bytes = readElfOrBtf(path);
    const file =
      types === undefined ? undefined : within(types, () => new TypeFile(readElfOrBtf(types)));
    const text = within(path, () => generateTypeScript(bytes, name, file));
    out.result(text, text);
  },
});
