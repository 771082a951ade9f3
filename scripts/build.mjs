import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { basename, join } from "node:path";
import { bundle, bundleCompact, bundleTool, PRELUDE } from "./bundle.mjs";
import { licensesOf } from "./licenses.mjs";
import { root, run } from "./shell.mjs";

const dist = join(root, "dist");

/** In one step, since the tool may be running. */
function replace(name, content, mode = 0o644) {
  const path = join(dist, name);
  fs.writeFileSync(`${path}.${process.pid}`, content, { mode });
  fs.renameSync(`${path}.${process.pid}`, path);
}

/** A name is a folder of src/cli/commands, or one command in such a folder. */
function entryOf(name) {
  const [noun, verb] = name.split(" ");
  const commands = verb
    ? `import command from "./commands/${noun}/${verb}"; export const commands = { "${name}": command };`
    : `export { default as commands } from "./commands/${noun}";`;
  return `${commands} export { main } from "./main";`;
}

/** src/cli/launch/code-cache.ts runs the result. */
function cachedBundle([name, contents]) {
  return bundleTool(contents, join(dist, `${name.replace(" ", "-")}.js`), {
    banner: { js: `(function (module, require, __dirname) { ${PRELUDE}` },
    footer: { js: "})" },
    write: false,
  });
}

const names = JSON.parse(fs.readFileSync(join(root, "src/cli/launch/bundles.json"), "utf8"));
const entries = [
  ["start", 'export { start } from "./launch/start";'],
  ["all", entryOf("index")],
  ...names.map((name) => [name, entryOf(name)]),
];
const built = await Promise.all(entries.map(cachedBundle));
const bundles = built.flatMap(({ outputFiles }) => outputFiles);
// Bundles are named after their content, since V8 would accept the cache of any source of the same length.
const hash = bundles.reduce((it, { contents }) => it.update(contents), createHash("sha256"));
const buildId = hash.digest("hex").slice(0, 12);

const launcher = await bundle("src/cli/launch/launcher.ts", undefined, {
  banner: { js: `#!/usr/bin/env node\n${PRELUDE}` },
  define: { BUILD_ID: JSON.stringify(buildId) },
  write: false,
});
const cacheWriter = await bundle("src/cli/launch/code-cache.ts", join(dist, "code-cache.cjs"), {
  write: false,
});
// Node finds the names of its exports, so ES modules can import it too.
const library = await bundleCompact("src/index.ts", join(dist, "index.cjs"), {
  sourcemap: "linked",
  // Node prints the whole line of an uncaught error.
  lineLimit: 120,
  write: false,
});

fs.mkdirSync(dist, { recursive: true });
for (const { path, contents } of [...bundles, ...library.outputFiles, ...cacheWriter.outputFiles]) {
  replace(basename(path).replace(".js", `.${buildId}.js`), contents);
}
replace("LICENSES.txt", licensesOf([...built, library]));
replace("tsbpf.cjs", launcher.outputFiles[0].contents, 0o755);
for (const name of fs.readdirSync(dist)) {
  if (/\.js\b|\.cache$/.test(name) && !name.includes(buildId))
    fs.rmSync(join(dist, name), { force: true });
}
run(process.execPath, ["scripts/code-cache.cjs"]);
