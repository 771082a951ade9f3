// Writes V8's code cache for this version of Node, after a build and after an install.
const fs = require("node:fs");
const { setFlagsFromString } = require("node:v8");

function writeCodeCache({ NAMES, CACHE, compile }) {
  // Every function is compiled, but V8 takes a cache only under the flags that it was saved with.
  setFlagsFromString("--no-lazy");
  const scripts = NAMES.map((_, index) => compile(index, false));
  setFlagsFromString("--lazy");
  const caches = scripts.map((script) => script.createCachedData());

  const bounds = new Uint32Array(NAMES.length + 1);
  bounds[0] = bounds.byteLength;
  for (const [index, { length }] of caches.entries()) bounds[index + 1] = bounds[index] + length;
  const partial = `${CACHE}.${process.pid}`;
  const content = Buffer.concat([new Uint8Array(bounds.buffer), ...caches]);
  fs.writeFileSync(partial, content, { mode: 0o644, flag: "wx" });
  fs.renameSync(partial, CACHE);
}

try {
  writeCodeCache(require("../dist/tsbpf.cjs"));
} catch {
  // There is no build yet, or no right to write. Without a cache tsbpf only starts a little later.
}
