// kernels: none

import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import * as library from "../../src/index";
import { ROOT } from "../support/paths";
import { exportedNames, publicDeclarations } from "./declarations";

test("the public surface is the one that was promised", async () => {
  const declarations = publicDeclarations().map(({ text }) => text);
  await expect(
    `${Object.keys(library).sort().join("\n")}\n\n${declarations.join("")}`,
  ).toMatchFileSnapshot("surface.txt");
});

test("the exports are what the docs show, and the types that its signatures mention", () => {
  const [declarations, exported] = [publicDeclarations(), exportedNames()];
  const pages = [
    "README.md",
    ...readdirSync(`${ROOT}/docs`, { recursive: true }).map((it) => `docs/${it}`),
  ];
  const docs = pages.flatMap((it) =>
    it.endsWith(".md") ? readFileSync(`${ROOT}/${it}`, "utf8") : [],
  );
  const shown = new Set(
    docs
      .flatMap((it) => it.match(/```ts.*?```|`[^`\n]+`/gs) ?? [])
      .join(" ")
      .match(/\w+/g),
  );
  const mentioned = declarations
    .filter(({ name, text }) => exported.includes(name) && /^export declare/.test(text))
    .flatMap(({ text }) => text.replace(/^export declare \w+ \w+/, "").match(/\b[A-Z]\w+/g) ?? []);
  const hidden = declarations.filter(
    ({ name }) => mentioned.includes(name) && !exported.includes(name),
  );
  expect(hidden.map(({ name }) => name)).toEqual([]);
  expect(
    exported.filter((it) => !shown.has(it) && (it in library || !mentioned.includes(it))),
  ).toEqual([]);
  expect(mentioned).toContain("ProgramInfo");
});

test("every public function and class states its errors and its oldest kernel", () => {
  const callable = publicDeclarations().filter(
    ({ name, text }) => /^export declare/.test(text) && !name.endsWith("Error"),
  );
  const states = ({ documented }) =>
    /^\/\*\*\n \* [A-Z].*@throws .*@kernel .*\*\/\nexport/s.test(documented);
  expect(callable.length).toBeGreaterThan(50);
  expect(callable.filter((it) => !states(it)).map(({ name }) => name)).toEqual([]);
});

test("every error class is a TsbpfError", () => {
  const classes = Object.values(library).filter((it) => it.prototype instanceof Error);
  expect(classes.filter((it) => !(it.prototype instanceof library.TsbpfError))).toEqual([
    library.TsbpfError,
  ]);
});
