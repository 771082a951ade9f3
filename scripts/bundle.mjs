import { join } from "node:path";
import { build } from "esbuild";
import { compiledModule, WASM_SUFFIX } from "./portable.mjs";
import { root } from "./shell.mjs";

/** Node has this symbol from 20.5 on. */
export const PRELUDE = '"use strict"; Symbol.dispose ??= Symbol.for("Symbol.dispose");';

/** commander and elfy require these only for functions that tsbpf never calls. */
const unusedImports = {
  name: "unused-imports",
  setup(bundler) {
    bundler.onResolve({ filter: /^(node:child_process|assert)$/ }, ({ importer }) =>
      /node_modules.(commander|elfy)/.test(importer)
        ? { path: join(root, "scripts/unused-module.cjs") }
        : undefined,
    );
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
    external: [
      "koffi",
      "@alexaltea/capstone-js",
      "cli-table3",
      "csv-parse/sync",
      "csv-stringify/sync",
      "gecko-profiler-demangle/index_bg.wasm",
      "ipaddr.js",
    ],
    plugins: [compiledImports, ...plugins],
    banner: { js: PRELUDE },
    logLevel: "warning",
    metafile: true,
    ...options,
  });
}

/** Bundles what is shipped: compact, but with its names and a source map for stack traces. */
export function bundleCompact(entry, outfile, { plugins = [], ...options }) {
  return bundle(entry, outfile, {
    minifySyntax: true,
    minifyWhitespace: true,
    sourcesContent: false,
    plugins: [unusedImports, ...plugins],
    ...options,
  });
}

/** Bundles an entry point of the tool, given as text. */
export function bundleTool(contents, outfile, options) {
  return bundleCompact(undefined, outfile, {
    entryPoints: undefined,
    stdin: { contents, resolveDir: join(root, "src/cli") },
    legalComments: "none",
    sourcemap: "external",
    ...options,
  });
}
