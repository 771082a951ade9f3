// Usage: npm test [-- PART_OF_A_PATH...]
// With --host, which `npm run check` gives, no guest is started.
import "./setup.mjs";
import { run, runAsRoot } from "./shell.mjs";

run("npm", ["run", "--silent", "lint"]);
run("npm", ["run", "--silent", "types"]);
runAsRoot(process.execPath, ["scripts/testing/main.mjs", ...process.argv.slice(2)]);
