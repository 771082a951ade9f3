// Splits the tool into parts that load on demand. esbuild splits only into ES modules, and Node
// takes milliseconds to load each of those, so they are turned into plain functions here.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { bundle } from "../bundle.mjs";
import { root } from "../shell.mjs";

/** `require("./table")`, or with a template, a choice among the files of a directory. */
const LAZY_REQUIRE = /\brequire\((["`])(\.[^"`]*?)(?:\.ts)?\1\)/g;

/** Marks real imports, since the tool's own strings hold text that looks like one. */
const MARK = "tsbpf-import:";
const IMPORT = new RegExp(
  `import\\s*(?:([^";]*?)\\s*from\\s*)?"(?:${MARK}|[./]+(?=part-))([^"]*)";`,
  "g",
);
const EXPORT = /export\s*(\{[^{}]*\});\s*$/;

const fromRoot = (importer, path) => join(relative(root, dirname(importer)), path);

function sourcesBelow(directory) {
  const names = readdirSync(join(root, directory), { recursive: true });
  return names.filter((name) => name.endsWith(".ts")).map((name) => join(root, directory, name));
}

function entryPoints() {
  const required = sourcesBelow("src").flatMap((file) =>
    [...readFileSync(file, "utf8").matchAll(LAZY_REQUIRE)].flatMap(([, , path]) => {
      const [fixed, variable] = fromRoot(file, path).split("$");
      return variable ? sourcesBelow(fixed) : join(root, `${fixed}.ts`);
    }),
  );
  return [...new Set([join(root, "src/cli/main.ts"), ...required])].sort();
}

const partBoundaries = {
  name: "part-boundaries",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === "import-statement" ? { path: MARK + path, external: true } : undefined,
    );
    bundler.onLoad({ filter: /\.ts$/ }, ({ path: file }) => ({
      loader: "ts",
      contents: readFileSync(file, "utf8").replace(
        LAZY_REQUIRE,
        (_, quote, path) => `loadPart(${quote}#${fromRoot(file, path)}${quote})`,
      ),
    }));
  },
};

/** The pairs of `{a as b, c}`, in which `c` stands for `c as c`. */
function bindingsOf(clause) {
  const bindings = clause.matchAll(/([\w$]+)(?:\s+as\s+([\w$]+))?/g);
  return Array.from(bindings, ([, from, to = from]) => [from, to]);
}

const exportsOf = (module) => bindingsOf(EXPORT.exec(module)?.[1] ?? "");

/** What only other parts import. It exports an array, which V8 makes much sooner than an object. */
const isShared = (name) => name.startsWith("#part-");

/**
 * Exports are copied, not bound: no module of the tool changes one. Nor is any imported for its
 * side effects, so an import without names is dropped.
 */
function asPart(name, modules) {
  const imports = [];
  const importing = (_, clause, path) => {
    if (!clause) return "";
    const source = path.replace(/^(part-.*)\.js$/, "#$1");
    const call = `loadPart("${source}");`;
    if (clause.startsWith("*")) return `const ${clause.replace(/^\*\s*as\s/, "")}=${call}`;
    let key = (imported) => imported;
    if (isShared(source)) {
      imports.push(source);
      const order = exportsOf(modules.get(source)).map(([, exported]) => exported);
      key = (imported) => order.indexOf(imported);
    }
    return `const{${bindingsOf(clause).map(([from, to]) => `${key(from)}:${to}`)}}=${call}`;
  };
  const exporting = (_, clause) =>
    isShared(name)
      ? `return[${bindingsOf(clause).map(([local]) => local)}]`
      : `return{${bindingsOf(clause).map(([local, exported]) => `${exported}:${local}`)}}`;
  const body = modules.get(name).replace(IMPORT, importing).replace(EXPORT, exporting);
  const source = `(function(loadPart,__dirname){"use strict";const require=loadPart;${body}\n})`;
  return { source, imports };
}

/** Gives each part by its name: its source, and the names of the parts that it imports. */
export async function splitIntoParts() {
  const { outputFiles } = await bundle(undefined, undefined, {
    entryPoints: entryPoints(),
    outbase: root,
    outdir: root,
    chunkNames: "part-[hash]",
    format: "esm",
    splitting: true,
    banner: {},
    plugins: [partBoundaries],
    minifySyntax: true,
    minifyWhitespace: true,
    legalComments: "none",
    write: false,
  });
  const nameOf = (path) => `#${relative(root, path).replace(/\.js$/, "")}`;
  const modules = new Map(outputFiles.map(({ path, text }) => [nameOf(path), text]));
  return new Map(Array.from(modules.keys(), (name) => [name, asPart(name, modules)]));
}
