import * as fs from "node:fs";
import { join } from "node:path";
import { GUESTS } from "../guest/kernels.mjs";
import { root } from "../shell.mjs";

/** `none` is for a file that calls no kernel. It runs with the host's. */
const KERNELS = ["none", "host", ...GUESTS];

/**
 * The kernels that a file's first line says it needs, as in `// kernels: host 6.12 (6.1)`. Without that, the host's.
 * One in parentheses runs no test that the others skip, so it waits for `EVERY_KERNEL`.
 */
function kernelsOf(path) {
  const line = /^\/\/ kernels: (.*)/.exec(fs.readFileSync(join(root, path), "utf8"));
  const words = line?.[1].split(" ") ?? ["host"];
  const kernels = words.map((it) => it.replace(/^\((.*)\)$/, "$1"));
  const unknown = kernels.find((it) => !KERNELS.includes(it));
  if (unknown) throw new Error(`${path}: '${unknown}' is not one of ${KERNELS.join(", ")}`);
  return process.env.EVERY_KERNEL ? kernels : kernels.filter((it) => words.includes(it));
}

/** The test files for a kernel; with `filters`, those whose path contains one of them. */
export function testFiles(kernel, filters = []) {
  return fs
    .readdirSync(join(root, "test"), { recursive: true })
    .map((name) => join("test", name))
    .filter((path) => path.endsWith(".test.ts") && kernelsOf(path).includes(kernel))
    .filter((path) => filters.length === 0 || filters.some((filter) => path.includes(filter)))
    .sort();
}
