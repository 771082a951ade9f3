// Usage: npm run man [-- DIRECTORY]
import * as fs from "node:fs";
import { join } from "node:path";
import manifest from "../package.json";
import { ROOT } from "../test/support/paths";
import { manPages } from "./man/pages";

const [, , elsewhere] = process.argv;
const directory = elsewhere ?? join(ROOT, "man");
const pages = manPages();

fs.mkdirSync(directory, { recursive: true });
for (const name of fs.readdirSync(directory)) {
  if (/^tsbpf.*\.8$/.test(name)) fs.rmSync(join(directory, name));
}
for (const [name, text] of pages) fs.writeFileSync(join(directory, name), text);

// From a tarball or a git URL, npm links only the pages that package.json lists one by one.
if (!elsewhere) {
  const man = [...pages.keys()].sort().map((name) => `man/${name}`);
  fs.writeFileSync(
    join(ROOT, "package.json"),
    `${JSON.stringify({ ...manifest, man }, null, 2)}\n`,
  );
}
