// Usage: npm run executable [-- FILE]
// Builds one file that holds this Node, tsbpf, koffi, the disassembler and the demangler.
import * as fs from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { inject } from "postject";
import { bundleTool } from "./bundle.mjs";
import { licensesOf } from "./licenses.mjs";
import { root, run } from "./shell.mjs";

/** Node looks for this text in itself, to learn whether it carries an application. */
const FUSE = "NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2";

const CAPSTONE = "@alexaltea/capstone-js";
const capstone = createRequire(import.meta.url).resolve(CAPSTONE);
const libc = process.report.getReport().header.glibcVersionRuntime ? "linux" : "musl";
const { arch } = process;
const assets = {
  "koffi.node": join(root, `node_modules/@koromix/koffi-linux-${arch}/${libc}_${arch}/koffi.node`),
  "capstone.wasm": join(dirname(capstone), "capstone.wasm"),
  "demangler.wasm": join(root, "node_modules/gecko-profiler-demangle/index_bg.wasm"),
};

const fromAssets = {
  name: "from-assets",
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\/koffi$/ }, ({ resolveDir }) => ({
      path: join(resolveDir, "embedded-koffi.ts"),
    }));
    bundler.onLoad({ filter: /\/source-map-file\.ts$/ }, () => ({
      contents: `export const readSourceMap = (file) =>
        file.startsWith("node:") ? undefined : require("node:sea").getAsset("tsbpf.cjs.map", "utf8");`,
    }));
    bundler.onLoad({ filter: /\/demangler-file\.ts$/ }, () => ({
      contents: `export const readDemangler = () => require("node:sea").getAsset("demangler.wasm");`,
    }));
    bundler.onResolve({ filter: new RegExp(`^${CAPSTONE}$`) }, ({ path }) => ({
      path,
      namespace: "asset",
    }));
    bundler.onLoad({ filter: /./, namespace: "asset" }, () => ({
      resolveDir: root,
      contents: `module.exports = () => require(${JSON.stringify(capstone)})({
        wasmBinary: require("node:sea").getAsset("capstone.wasm"),
      });`,
    }));
  },
};

const output = resolve(process.argv[2] ?? join(root, `build/tsbpf-linux-${arch}`));
const work = fs.mkdtempSync(join(tmpdir(), "tsbpf-executable-"));
const partial = `${output}.${process.pid}`;
process.on("exit", () => {
  for (const path of [work, partial]) fs.rmSync(path, { recursive: true, force: true });
});

const entry = `
  import commands from "./commands";
  import { parseCommandLine } from "./grammar/command-line";
  import { main } from "./main";
  main(parseCommandLine(process.argv.slice(2)), commands);`;
// Built as if in dist/, so that the source map names files from the project's root.
const built = await bundleTool(entry, join(root, "dist/tsbpf.cjs"), {
  external: [],
  plugins: [fromAssets],
  write: false,
});
for (const { path, contents } of built.outputFiles)
  fs.writeFileSync(join(work, basename(path)), contents);
const config = {
  main: "tsbpf.cjs",
  output: "blob",
  assets: { ...assets, "tsbpf.cjs.map": "tsbpf.cjs.map" },
  useCodeCache: true,
  disableExperimentalSEAWarning: true,
};
fs.writeFileSync(join(work, "config.json"), JSON.stringify(config));
run(process.execPath, ["--experimental-sea-config", "config.json"], { cwd: work });

fs.mkdirSync(dirname(output), { recursive: true });
fs.copyFileSync(process.execPath, partial);
fs.chmodSync(partial, 0o755);
await inject(partial, "NODE_SEA_BLOB", fs.readFileSync(join(work, "blob")), { sentinelFuse: FUSE });
fs.renameSync(partial, output);
const embedded = ["koffi", "@alexaltea/capstone-js", "gecko-profiler-demangle"].map(
  (it) => `node_modules/${it}`,
);
const ofNode = `==== Node.js ${process.versions.node} ====\n\nhttps://github.com/nodejs/node/blob/${process.version}/LICENSE\n`;
fs.writeFileSync(`${output}.LICENSES.txt`, `${licensesOf([built], embedded)}\n${ofNode}`);
console.log(output);
