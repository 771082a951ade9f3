import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = join(dirname(fileURLToPath(import.meta.url)), "..");

/** Runs a program in view, and ends this script if it fails. */
export function run(program, args, options = {}) {
  const { status, error, stderr } = spawnSync(program, args, {
    cwd: root,
    stdio: "inherit",
    ...options,
  });
  if (status === 0) return;
  if (stderr) console.error(`${stderr}`);
  console.error(`${[program, ...args].join(" ")} failed${error ? `: ${error.message}` : ""}`);
  process.exit(status || 1);
}

export function runAsRoot(program, args, options) {
  if (process.getuid() === 0) run(program, args, options);
  else
    run("sudo", ["--preserve-env", "env", `PATH=${process.env.PATH}`, program, ...args], options);
}

/** What a program prints; empty if it is missing. */
export function outputOf(program, args) {
  return spawnSync(program, args, { cwd: root, encoding: "utf8" }).stdout ?? "";
}

/** Installs the npm packages if they are missing, and builds the tool. */
export function installAndBuild() {
  if (
    !["esbuild", "assemblyscript"].every((name) => existsSync(join(root, "node_modules", name)))
  ) {
    console.log("Installing the npm packages of package-lock.json");
    // Under `npm install --global URL`, npm's settings for that install are inherited.
    const here = ["--global=false", "--prefix", root];
    run("npm", ["ci", ...here, "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"]);
  }
  run("npm", ["run", "--silent", "build"]);
}
