import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { bundle } from "./bundle.mjs";
import { packParts } from "./parts/pack.mjs";
import { splitIntoParts } from "./parts/split.mjs";
import { root, run } from "./shell.mjs";

const dist = join(root, "dist");

/** In one step, since the tool may be running. */
function replace(name, content) {
  const path = join(dist, name);
  fs.writeFileSync(`${path}.${process.pid}`, content);
  fs.renameSync(`${path}.${process.pid}`, path);
}

const packs = packParts(await splitIntoParts());
const source = packs.map((pack) => pack.source).join("");
// Named after the content, since V8 would accept the cache of any source of the same length.
const FILE = `parts-${createHash("sha256").update(source).digest("hex").slice(0, 12)}`;
const BOUNDS = [0];
for (const pack of packs) BOUNDS.push(BOUNDS.at(-1) + Buffer.byteLength(pack.source));
const NAMES = packs.map((pack) => pack.names.join(" "));

const { outputFiles } = await bundle("scripts/parts/loader.cjs", undefined, {
  define: { "globalThis.TSBPF_PARTS": JSON.stringify({ FILE, NAMES, BOUNDS }) },
  bundle: false,
  external: undefined,
  write: false,
});

// Node finds the names of its exports, so ES modules can import it too.
const library = await bundle("src/index.ts", undefined, { write: false });

fs.mkdirSync(dist, { recursive: true });
replace(`${FILE}.js`, source);
replace("index.cjs", library.outputFiles[0].contents);
replace("tsbpf.cjs", outputFiles[0].contents);
for (const name of fs.readdirSync(dist)) {
  if (name.startsWith("parts-") && !name.startsWith(FILE))
    fs.rmSync(join(dist, name), { force: true });
}
run(process.execPath, ["scripts/code-cache.cjs"]);
