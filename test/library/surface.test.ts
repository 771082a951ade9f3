import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import * as library from "../../src/index";
import { ROOT } from "../support/paths";

/** A module's top-level statements, without comments and private members. */
function statementsOf(module) {
  return readFileSync(`${ROOT}/dist/types/src/${module}.d.ts`, "utf8")
    .replace(/^ *\/\*\*.*?\*\/\n/gms, "")
    .replace(/^ +private .*\n/gm, "")
    .split(/^(?=\w)/m);
}

/** For each name that a module imports or passes on: the module that has it, and its name there. */
function originsIn(module) {
  const origins = new Map();
  for (const statement of statementsOf(module)) {
    const [, names, path] = /\{ (.*) \} from "(\..*)"/.exec(statement) ?? [];
    for (const entry of names?.split(", ") ?? []) {
      const [name, alias = name] = entry.replace(/^type /, "").split(" as ");
      origins.set(alias, [join(dirname(module), path), name]);
    }
  }
  return origins;
}

/** Adds a declaration to `found`, and then every type that a user meets through it. */
function collect(module, name, found) {
  const origins = originsIn(module);
  if (origins.has(name)) return collect(...origins.get(name), found);
  const declares = new RegExp(`^[a-z ]*(class|interface|type|function) ${name}\\b`);
  const declaration = statementsOf(module).find((it) => declares.test(it));
  if (!declaration || found.has(declaration)) return;
  found.add(declaration);
  for (const word of new Set(declaration.match(/\b[A-Z]\w+/g))) collect(module, word, found);
}

test("the public surface is the one that was promised", async () => {
  const found = new Set();
  for (const name of originsIn("index").keys()) collect("index", name, found);
  await expect(
    `${Object.keys(library).sort().join("\n")}\n\n${[...found].join("")}`,
  ).toMatchFileSnapshot("surface.txt");
});
