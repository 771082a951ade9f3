import { join } from "node:path";
import { build } from "esbuild";
import { compiledModule, WASM_SUFFIX } from "./portable.mjs";
import { root } from "./shell.mjs";

/** Node has this symbol from 20.5 on. */
export const PRELUDE = '"use strict"; Symbol.dispose ??= Symbol.for("Symbol.dispose");';

/** Modules of Node that take milliseconds to load, and that their importer hardly ever uses. */
const RARELY_USED = { "node:child_process": "/commander/", assert: "/elfy/" };

const loadOnFirstUse = {
  name: "load-on-first-use",
  setup(bundler) {
    bundler.onResolve({ filter: /^(node:child_process|assert)$/ }, ({ path, importer }) =>
      importer.includes(RARELY_USED[path]) ? { path, namespace: "lazy" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "lazy" }, ({ path }) => ({
      contents: `module.exports = new Proxy({}, { get: (_, name) => require("${path}")[name] });`,
    }));
  },
};

const compiledImports = {
  name: "compiled-imports",
  setup(bundler) {
    bundler.onResolve({ filter: WASM_SUFFIX }, ({ path, resolveDir }) => ({
      path: join(resolveDir, path.replace(WASM_SUFFIX, "")),
      suffix: "?wasm",
    }));
    bundler.onLoad({ filter: /\.ts$/ }, async ({ path, suffix }) =>
      suffix ? { contents: await compiledModule(path) } : undefined,
    );
  },
};

/** Bundles TypeScript into one CommonJS file for Node 20, which lacks `using`. */
export function bundle(entry, outfile, { plugins = [], ...options } = {}) {
  return build({
    absWorkingDir: root,
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: "node",
    format: "cjs",
    target: "node20",
    external: ["koffi", "@alexaltea/capstone-js"],
    plugins: [loadOnFirstUse, compiledImports, ...plugins],
    banner: { js: PRELUDE },
    logLevel: "warning",
    ...options,
  });
}
