// Usage: npm test [-- VITEST_ARGS...]
import "./setup.mjs";
import { run, runAsRoot } from "./shell.mjs";

run("npm", ["run", "--silent", "lint"]);
run("npm", ["run", "--silent", "types"]);
runAsRoot("npx", ["vitest", "run", ...process.argv.slice(2)]);
