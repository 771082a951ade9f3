// Writes V8's code cache for this version of Node, after a build and after an install.
// It holds the functions that one `prog show` runs: a cache of everything takes longer to read
// than it saves. Without a cache tsbpf only starts a little later, so a failure is no error.
const { spawnSync } = require("node:child_process");
const { renameSync, writeFileSync } = require("node:fs");

if (require.main === module) {
  const launcher = require.resolve("../bin/tsbpf");
  spawnSync(process.execPath, ["--require", __filename, launcher, "--json", "prog", "show"], {
    stdio: "ignore",
    timeout: 20_000,
  });
} else {
  process.on("exit", () => {
    const { script, cache } = process.mainModule.exports;
    const partial = `${cache}.${process.pid}`;
    writeFileSync(partial, script.createCachedData(), { mode: 0o644, flag: "wx" });
    renameSync(partial, cache);
  });
}
