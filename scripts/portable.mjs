// Compiles portable TypeScript to WebAssembly, for `import code from "./entry.ts?wasm"`.
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join, relative } from "node:path";
import { root } from "./shell.mjs";

export const WASM_SUFFIX = /\?wasm$/;

/** Memory is never freed, and an index is not checked: portable code gets only checked input. */
const OPTIONS =
  "--optimizeLevel 3 --runtime stub --uncheckedBehavior always --noAssert --use abort=";

/** AssemblyScript has no imports of types alone, and has the types of src/wasm/portable.ts built in. */
function forAssemblyScript(source) {
  return source.replace(/^import [^;]*;/gm, (statement) =>
    statement.endsWith('/wasm/portable";') ? "" : statement.replace(/\btype /g, ""),
  );
}

/** A file and all that it imports, by their paths from the root. */
function sourcesFrom(path, sources = new Map()) {
  if (sources.has(path)) return sources;
  sources.set(path, forAssemblyScript(fs.readFileSync(join(root, path), "utf8")));
  for (const [, target] of sources.get(path).matchAll(/^import [^;]*"(.*)";/gm)) {
    sourcesFrom(join(dirname(path), `${target}.ts`), sources);
  }
  return sources;
}

async function compile(entry, sources) {
  const asc = await import("assemblyscript/asc");
  let code;
  const { error, stderr } = await asc.main([entry, "--outFile", "code", ...OPTIONS.split(" ")], {
    readFile: (path) => sources.get(path) ?? null,
    writeFile: (_, bytes) => {
      code = bytes;
    },
  });
  if (error || `${stderr}`) throw new Error(`${entry} is not portable:\n${stderr}`);
  return code;
}

/** The source of a module whose default export is the code. Compiling takes seconds, so it is kept. */
export async function compiledModule(file) {
  const entry = relative(root, file);
  const sources = sourcesFrom(entry);
  const compiler = fs.readFileSync(join(root, "node_modules/assemblyscript/package.json"));
  const key = createHash("sha256")
    .update(compiler)
    .update(JSON.stringify([OPTIONS, ...sources]));
  const kept = join(root, ".cache/wasm", key.digest("hex"));
  if (!fs.existsSync(kept)) {
    const code = await compile(entry, sources);
    fs.mkdirSync(dirname(kept), { recursive: true });
    // In one step, since builds may run side by side.
    fs.writeFileSync(`${kept}.${process.pid}`, code);
    fs.renameSync(`${kept}.${process.pid}`, kept);
  }
  return `export default "${fs.readFileSync(kept, "base64")}";`;
}
