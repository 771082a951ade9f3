import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import * as library from "../../src/index";
import { ROOT } from "../support/paths";

const declarations = (module) => readFileSync(`${ROOT}/dist/types/src/${module}.d.ts`, "utf8");

/** Types that users meet through the exported ones. */
const REACHED = [
  ["handles/handle", "Handle"],
  ["sys/fd", "Fd"],
  ["load/options", "LoadOptions"],
];

function declarationOf(module, name) {
  const text = declarations(module)
    .replace(/^ *\/\*\*.*?\*\/\n/gms, "")
    .replace(/^ +private .*\n/gm, "");
  return text
    .split(/^(?=export |declare |import )/m)
    .find((it) => new RegExp(`^export [a-z ]+ ${name}\\b`).test(it));
}

test("the public surface is the one that was promised", async () => {
  const exported = Array.from(
    declarations("index").matchAll(/\{ (.*) \} from "\.\/(.*)"/g),
  ).flatMap(([, names, module]) =>
    names.split(", ").map((name) => [module, name.replace(/^type /, "").replace(/ as .*/, "")]),
  );
  const parts = [...exported, ...REACHED].map(([module, name]) => declarationOf(module, name));
  expect(parts).not.toContain(undefined);
  await expect(
    `${Object.keys(library).sort().join("\n")}\n\n${parts.join("")}`,
  ).toMatchFileSnapshot("surface.txt");
});
