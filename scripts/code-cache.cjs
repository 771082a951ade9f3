// Writes V8's code cache of each bundle for this version of Node, after a build and after an install.
const { readdirSync } = require("node:fs");
const { join } = require("node:path");
const { setFlagsFromString } = require("node:v8");
const { Script } = require("node:vm");

/**
 * V8 caches only the functions that it has compiled, which without this flag are those that have run.
 * It takes a cache only under the flags that it was saved with, so the flag is put back at once.
 */
function compileEveryFunction(source, filename) {
  setFlagsFromString("--no-lazy");
  const script = new Script(source, { filename });
  setFlagsFromString("--lazy");
  return script;
}

try {
  const dist = join(__dirname, "../dist");
  const { writeCache } = require(join(dist, "code-cache.cjs"));
  for (const name of readdirSync(dist)) {
    if (name.endsWith(".js")) writeCache(join(dist, name), compileEveryFunction);
  }
} catch {
  // There is no build yet, or no right to write. Without a cache tsbpf only starts a little later.
}
