import "./setup.mjs";
import { runAsRoot } from "./shell.mjs";

runAsRoot(process.execPath, ["scripts/run.mjs", "bench/main.ts", ...process.argv.slice(2)]);
