import { expect, test } from "vitest";
import * as library from "../../src/index";
import { exportedNames, publicDeclarations } from "./declarations";

test("the public surface is the one that was promised", async () => {
  const declarations = publicDeclarations().map(({ text }) => text);
  await expect(
    `${Object.keys(library).sort().join("\n")}\n\n${declarations.join("")}`,
  ).toMatchFileSnapshot("surface.txt");
});

test("every type that a signature mentions is exported", () => {
  const [declarations, exported] = [publicDeclarations(), exportedNames()];
  // What only helps to define a type is not among them: a base of an interface, or the mapping of a C struct.
  const mentioned = declarations
    .filter(({ name }) => exported.includes(name))
    .flatMap(
      ({ text }) =>
        text
          .replace(/^export interface .* extends [^{]*|Struct<typeof|Named<"/g, "")
          .match(/\b[A-Z]\w+/g) ?? [],
    );
  const hidden = declarations
    .map(({ name }) => name)
    .filter((name) => mentioned.includes(name) && !exported.includes(name));
  expect(hidden).toEqual([]);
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
