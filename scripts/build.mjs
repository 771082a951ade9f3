import * as fs from "node:fs";
import { join } from "node:path";
import { bundle, PRELUDE } from "./bundle.mjs";
import { root, run } from "./shell.mjs";

const dist = join(root, "dist");
const tool = join(dist, "tsbpf.js");

// One function expression, which bin/tsbpf compiles and calls.
const { outputFiles } = await bundle("src/cli/main.ts", tool, {
  banner: { js: `(function (module, require, __dirname) {${PRELUDE}` },
  footer: { js: "})" },
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 160,
  write: false,
});

// V8 would accept the cache of another source of the same length.
fs.mkdirSync(dist, { recursive: true });
for (const name of fs.readdirSync(dist)) {
  if (name.endsWith(".cache")) fs.rmSync(join(dist, name), { force: true });
}
fs.writeFileSync(`${tool}.${process.pid}`, outputFiles[0].contents);
fs.renameSync(`${tool}.${process.pid}`, tool);
run(process.execPath, ["scripts/code-cache.cjs"]);
