import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "./support/paths";

/** A file may import from its own layer and from those before it. */
const LAYERS =
  `package.json src/base/ src/uapi/ src/wasm/ src/text/ src/elf/ src/btf/ src/insn/ src/spec/ src/relocate/
  src/gen/ src/packet/ native-shims/ src/sys/ src/file/ src/host/ src/features/ src/map/ src/program/
  src/link/ src/object/ src/observe/ src/library/ src/index src/cli/`.split(/\s+/);

const layerOf = (path) => LAYERS.findIndex((layer) => path.startsWith(layer));

const sources = ["src", "native-shims"].flatMap((top) =>
  readdirSync(join(ROOT, top), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => {
      const path = join(top, name);
      const text = readFileSync(join(ROOT, path), "utf8");
      const imports = Array.from(
        text.matchAll(/(?:from |require\(|import\()"([^"]+)"/g),
        (hit) => hit[1],
      );
      return { path, text, imports };
    }),
);

const offenders = (predicate) => sources.filter(predicate).map(({ path }) => path);

test("every file belongs to a layer, and imports point up the list only", () => {
  expect(offenders(({ path }) => layerOf(path) < 0)).toEqual([]);
  const upward = sources.flatMap(({ path, imports }) =>
    imports
      .filter((target) => target.startsWith("."))
      .map((target) => relative(ROOT, join(ROOT, dirname(path), target)))
      .filter((target) => layerOf(target) > layerOf(path))
      .map((target) => `${path} imports ${target}`),
  );
  expect(upward).toEqual([]);
});

test("the pure layers use nothing of the machine, and only native-shims uses koffi", () => {
  const isPure = (path) => layerOf(path) < LAYERS.indexOf("native-shims/");
  const usesMachine = (imports) =>
    imports.some((name) => /^node:(fs|os|net|child_process)/.test(name));
  expect(offenders(({ path, imports }) => isPure(path) && usesMachine(imports))).toEqual([]);
  expect(offenders(({ imports }) => imports.includes("koffi"))).toEqual(["native-shims/koffi.ts"]);
});

test("only main ends the process, and only the output layer writes to its streams", () => {
  const exits = /process\.exit(Code|\()/;
  expect(offenders(({ text }) => exits.test(text)).sort()).toEqual(["src/cli/main.ts"]);
  const writes = /\bconsole\.\w+\(|process\.std(out|err)\.|\bwriteStdout\(/;
  expect(
    offenders(({ path, text }) => writes.test(text) && !path.startsWith("src/cli/output/")),
  ).toEqual([]);
});
