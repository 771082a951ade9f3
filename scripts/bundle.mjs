import { build } from "esbuild";
import { root } from "./shell.mjs";

/** commander imports child_process for a feature that tsbpf never uses, at 7 ms a start. */
const withoutChildProcess = {
  name: "without-child-process",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:child_process$/ }, ({ importer }) =>
      importer.includes("/commander/") ? { path: "child_process", namespace: "unused" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "unused" }, () => ({ contents: "" }));
  },
};

/** Bundles TypeScript into one CommonJS file for Node 20, which lacks `using`. */
export function bundle(entry, outfile, options = {}) {
  return build({
    absWorkingDir: root,
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: "node",
    format: "cjs",
    target: "node20",
    external: ["koffi", "@alexaltea/capstone-js"],
    plugins: [withoutChildProcess],
    // Node has this symbol from 20.5 on.
    banner: { js: '"use strict"; Symbol.dispose ??= Symbol.for("Symbol.dispose");' },
    logLevel: "warning",
    ...options,
  });
}
