import { mkdirSync, symlinkSync } from "node:fs";
import { transformSync } from "esbuild";
import { ROOT } from "../support/paths";

/** Makes the sandbox's directory a project that depends on tsbpf, as a user's would be. */
export function makeProject(sandbox) {
  mkdirSync(sandbox.file("node_modules"));
  symlinkSync(ROOT, sandbox.file("node_modules/tsbpf"));
  symlinkSync(`${ROOT}/node_modules/@types`, sandbox.file("node_modules/@types"));
  sandbox.file("package.json", '{ "type": "module" }');
}

/** Writes NAME.ts, and beside it the NAME.js that Node 20 can run. */
export function addModule(sandbox, name, source) {
  sandbox.file(`${name}.ts`, source);
  sandbox.file(`${name}.js`, transformSync(source, { loader: "ts", target: "node20" }).code);
}

/** What a strict `tsc` says of these files; empty if they are right. */
export function typeErrors(sandbox, files) {
  const options =
    "--noEmit --strict --module nodenext --target es2023 --lib es2023,esnext.disposable --types node";
  return sandbox.run([`${ROOT}/node_modules/.bin/tsc`, ...options.split(" "), ...files]).stdout;
}
