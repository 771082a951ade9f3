// The tool is entered at `main` or the quick listing, at each command, and at each `require` of one of
// its own files.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { build } from "esbuild";
import { bundle } from "../bundle.mjs";
import { root } from "../shell.mjs";

export const MAIN = "#src/cli/main";
export const QUICK_LISTING = "#src/cli/quick-listing";

/** `require("./table")`, or with a template, a choice among the files of a directory. */
const LAZY_REQUIRE = /\brequire\((["`])(\.[^"`]*?)(?:\.ts)?\1\)/g;

const fromRoot = (importer, path) => join(relative(root, dirname(importer)), path);

function sourcesBelow(directory) {
  const names = readdirSync(join(root, directory), { recursive: true });
  return names.filter((name) => name.endsWith(".ts")).map((name) => join(directory, name));
}

function entryFiles() {
  const required = sourcesBelow("src").flatMap((file) =>
    [...readFileSync(join(root, file), "utf8").matchAll(LAZY_REQUIRE)].flatMap(([, , path]) => {
      const [fixed, variable] = join(dirname(file), path).split("$");
      return variable ? sourcesBelow(fixed) : `${fixed}.ts`;
    }),
  );
  return [
    ...new Set([...[MAIN, QUICK_LISTING].map((it) => `${it.slice(1)}.ts`), ...required.sort()]),
  ];
}

async function reexports(files) {
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: files,
    outdir: root,
    format: "esm",
    metafile: true,
    logLevel: "error",
    write: false,
  });
  return Object.values(metafile.outputs).flatMap(({ entryPoint, exports }) =>
    exports.map(
      (name) =>
        `export { ${name} as "#${entryPoint.slice(0, -3)} ${name}" } from "./${entryPoint}";`,
    ),
  );
}

const lazyRequires = {
  name: "lazy-requires",
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, ({ path: file }) => ({
      loader: "ts",
      contents: readFileSync(file, "utf8").replace(
        LAZY_REQUIRE,
        (_, quote, path) => `loadPart(${quote}#${fromRoot(file, path)}${quote})`,
      ),
    }));
  },
};

/** All of the tool as one ES module, which exports what each entry does as "ENTRY NAME". */
export async function bundleEntries() {
  const { outputFiles } = await bundle(undefined, undefined, {
    entryPoints: undefined,
    stdin: { contents: (await reexports(entryFiles())).join("\n"), resolveDir: root },
    format: "esm",
    banner: {},
    plugins: [lazyRequires],
    minifySyntax: true,
    minifyWhitespace: true,
    legalComments: "none",
    write: false,
  });
  return outputFiles[0].text;
}
