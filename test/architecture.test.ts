// kernels: none

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "./support/paths";

/** A file may import from its own layer and from those before it. */
const LAYERS =
  `package.json src/base/ src/uapi/ src/wasm/ src/text/ src/elf/ src/btf/ src/insn/ src/spec/ src/relocate/ src/needs/
  src/gen/ src/packet/ native-shims/ src/sys/ src/file/ src/host/ src/features/ src/map/ src/program/
  src/query/ src/link/ src/object/ src/machine/ src/trace/ src/monitor/ src/app/ src/inspect/ src/index src/cli/`.split(
    /\s+/,
  );

const layerOf = (path) => LAYERS.findIndex((layer) => path.startsWith(layer));

function resolved(importer, specifier) {
  const path = join(dirname(importer), specifier.replace(/\?wasm$/, ""));
  return [`${path}.ts`, `${path}/index.ts`].find((it) => existsSync(join(ROOT, it))) ?? path;
}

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
      const targets = imports.filter((it) => it.startsWith(".")).map((it) => resolved(path, it));
      return { path, text, imports, targets };
    }),
);

const offenders = (predicate) => sources.filter(predicate).map(({ path }) => path);

test("every file belongs to a layer, and imports point up the list only", () => {
  expect(offenders(({ path }) => layerOf(path) < 0)).toEqual([]);
  const upward = sources.flatMap(({ path, targets }) =>
    targets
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
    offenders(
      ({ path, text }) =>
        writes.test(text.replace(/^ \* .*/gm, "")) && !path.startsWith("src/cli/output/"),
    ),
  ).toEqual([]);
});

test("each folder has an index that says what it is for, and the tool and the library import only those", () => {
  const folders = LAYERS.filter((it) => /^src\/(?!cli).*\/$/.test(it));
  const indexOf = (folder) => sources.find(({ path }) => path === `${folder}index.ts`);
  expect(folders.filter((it) => !indexOf(it)?.text.startsWith("// "))).toEqual([]);
  const isAllowed = (target) => /^(src\/cli\/|src\/\w+\/index\.ts$|package\.json$)/.test(target);
  const reachingIn = sources
    .filter(({ path }) => path.startsWith("src/cli/") || path === "src/index.ts")
    .flatMap(({ path, targets }) =>
      targets.filter((it) => !isAllowed(it)).map((it) => `${path} imports ${it}`),
    );
  expect(reachingIn).toEqual([]);
});

test("no file imports itself by way of others, not even for a type", () => {
  const targetsOf = new Map(sources.map(({ path, targets }) => [path, targets]));
  const finished = new Set();
  const cyclesFrom = (path, trail) => {
    if (trail.includes(path)) return [[...trail.slice(trail.indexOf(path)), path].join(" > ")];
    if (finished.has(path)) return [];
    const cycles = (targetsOf.get(path) ?? []).flatMap((it) => cyclesFrom(it, [...trail, path]));
    finished.add(path);
    return cycles;
  };
  expect(sources.flatMap(({ path }) => cyclesFrom(path, []))).toEqual([]);
});

test("the tool rewords errors only through `reword`", () => {
  const catches = /catch \(\w+\) \{[^}]*new CommandError\(/;
  expect(offenders(({ text }) => catches.test(text))).toEqual([]);
});
