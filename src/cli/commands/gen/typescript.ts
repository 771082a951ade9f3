import { within } from "../../../base";
import { readElfOrBtf } from "../../../file";
import { generateTypeScript } from "../../../gen";
import { command } from "../../command";
import { namedObject } from "./arguments";

export default command({
  summary: "Print a TypeScript module that embeds an object, with types for the tsbpf library",
  description: `The module's \`open()\` gives a BpfObject whose programs, maps, global variables and
structs are known to the compiler, so that a wrong name or type fails in tsc. OBJECT_NAME goes only
into the names of the maps of global data.`,
  example: "gen typescript app.bpf.o name app",
  args: { object: namedObject },
  run({ object: { path, name } }, { out }) {
    const bytes = readElfOrBtf(path);
    const text = within(path, () => generateTypeScript(bytes, name));
    out.result(text, text);
  },
});
