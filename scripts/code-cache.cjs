// Writes V8's code cache for this version of Node, after a build and after an install.
try {
  require("../dist/tsbpf.cjs").writeCodeCache();
} catch {
  // There is no build yet, or no right to write. Without a cache tsbpf only starts a little later.
}
