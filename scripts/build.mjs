import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { bundle } from "./bundle.mjs";
import { bundleEntries, MAIN, QUICK_LISTING } from "./parts/entries.mjs";
import { linkParts } from "./parts/link.mjs";
import { root, run } from "./shell.mjs";

const dist = join(root, "dist");

/** In one step, since the tool may be running. */
function replace(name, content, mode = 0o644) {
  const path = join(dist, name);
  fs.writeFileSync(`${path}.${process.pid}`, content, { mode });
  fs.renameSync(`${path}.${process.pid}`, path);
}

const { parts, slotCount: SLOTS } = linkParts(await bundleEntries(), MAIN, QUICK_LISTING);
const source = [...parts.values()].join("");
// Named after the content, since V8 would accept the cache of any source of the same length.
const FILE = `parts-${createHash("sha256").update(source).digest("hex").slice(0, 12)}`;
const BOUNDS = [0];
for (const part of parts.values()) BOUNDS.push(BOUNDS.at(-1) + Buffer.byteLength(part));
// One string is parsed sooner than many.
const NAME_LIST = [...parts.keys()].join(" ");

const { outputFiles } = await bundle("scripts/parts/loader.cjs", undefined, {
  define: {
    "globalThis.TSBPF_PARTS": JSON.stringify({
      FILE,
      NAME_LIST,
      BOUNDS,
      SLOTS,
      MAIN,
      QUICK_LISTING,
    }),
  },
  bundle: false,
  external: undefined,
  write: false,
});

// Node finds the names of its exports, so ES modules can import it too.
const library = await bundle("src/index.ts", undefined, { write: false });

fs.mkdirSync(dist, { recursive: true });
replace(`${FILE}.js`, source);
replace("index.cjs", library.outputFiles[0].contents);
replace("tsbpf.cjs", outputFiles[0].contents, 0o755);
for (const name of fs.readdirSync(dist)) {
  if (name.startsWith("parts-") && !name.startsWith(FILE))
    fs.rmSync(join(dist, name), { force: true });
}
run(process.execPath, ["scripts/code-cache.cjs"]);
