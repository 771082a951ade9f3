import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../support/paths";

const fileOf = (module) => `${ROOT}/dist/types/src/${module}.d.ts`;

/** A module's top-level statements, each with its comment, and without private members. */
function statementsOf(module) {
  return readFileSync(fileOf(module), "utf8")
    .replace(/^( +\/\*\*((?!\*\/).)*\*\/\n)? +private [^\n]*\n/gms, "")
    .split(/(?<!\*\/\n)^(?=\w|\/\*\*)/m);
}

const withoutComments = (text) => text.replace(/^ *\/\*\*.*?\*\/\n/gms, "");

/** For each name that a module imports or passes on: the module that has it, and its name there. */
function originsIn(module) {
  const origins = new Map();
  for (const statement of statementsOf(module)) {
    const [, names, path] = /\{ (.*) \} from "(\..*)"/.exec(statement) ?? [];
    for (const entry of names?.split(", ") ?? []) {
      const [name, alias = name] = entry.replace(/^type |,$/g, "").split(" as ");
      const target = join(dirname(module), path);
      origins.set(alias, [existsSync(fileOf(target)) ? target : `${target}/index`, name]);
    }
  }
  return origins;
}

function collect(module, name, found) {
  const origins = originsIn(module);
  if (origins.has(name)) return collect(...origins.get(name), found);
  const declares = new RegExp(`^[a-z ]*(class|interface|type|function) ${name}\\b`);
  const documented = statementsOf(module).find((it) => declares.test(withoutComments(it)));
  if (!documented || found.has(`${module} ${name}`)) return;
  const text = withoutComments(documented);
  found.set(`${module} ${name}`, { name, module, text, documented });
  for (const word of new Set(text.match(/\b[A-Z]\w+/g))) collect(module, word, found);
}

export const exportedNames = () => [...originsIn("index").keys()];

/** The built declaration of each export, and of every type that a user meets through one. */
export function publicDeclarations() {
  const found = new Map();
  for (const name of exportedNames()) collect("index", name, found);
  return [...found.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}
