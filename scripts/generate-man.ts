// Usage: npm run man [-- DIRECTORY]
import * as fs from "node:fs";
import { join } from "node:path";
import { ROOT } from "../test/support/paths";
import { manPages } from "./man/pages";

const directory = process.argv[2] ?? join(ROOT, "man");
fs.mkdirSync(directory, { recursive: true });
for (const name of fs.readdirSync(directory)) {
  if (/^tsbpf.*\.8$/.test(name)) fs.rmSync(join(directory, name));
}
for (const [name, text] of manPages()) fs.writeFileSync(join(directory, name), text);
