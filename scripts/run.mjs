// Usage: node scripts/run.mjs FILE.ts [ARGS...]
// Runs one of the project's TypeScript scripts, which Node 20 cannot do by itself.
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { bundle } from "./bundle.mjs";
import { root } from "./shell.mjs";

const [entry, ...args] = process.argv.slice(2);
// Beside the tool's own bundle, so that both find packages and the project's root alike.
const script = join(root, "dist", `script-${process.pid}.cjs`);
await bundle(entry, script, { sourcemap: "inline", packages: "external" });
const { status } = spawnSync(process.execPath, ["--enable-source-maps", script, ...args], {
  stdio: "inherit",
});
rmSync(script);
process.exit(status ?? 1);
