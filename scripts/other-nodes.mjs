import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cache } from "./debian.mjs";
import { run } from "./shell.mjs";

/** Puts a major version of Node at `.cache/node-N/bin/node`, for the tests of an installed tsbpf. */
export function fetchNode(major) {
  const destination = join(cache, `node-${major}`);
  if (existsSync(destination)) return;
  // The package `node` would fetch this one with a script.
  const name = `node-linux-${process.arch}`;
  console.log(`Unpacking into .cache/node-${major}: the npm package ${name}@${major}`);
  const work = `${destination}.${process.pid}`;
  mkdirSync(work, { recursive: true });
  writeFileSync(join(work, "package.json"), "{}");
  run("npm", ["install", "--silent", "--ignore-scripts", "--no-audit", `${name}@${major}`], {
    cwd: work,
  });
  renameSync(join(work, "node_modules", name), destination);
  rmSync(work, { recursive: true });
}
